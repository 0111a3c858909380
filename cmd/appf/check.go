package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/appf/appf/internal/explain"
	"github.com/appf/appf/internal/observations"
	"github.com/appf/appf/internal/report"
)

func newCheckCommand() *cobra.Command {
	var file observations.Options
	command := &cobra.Command{
		Use:   "check MODEL [OBSERVATIONS]",
		Short: "Explain a model, or point at its fault",
		Long: "Explain a model with its presets expanded, or point at its fault.\n" +
			"Given an observation file too, read it and say what it holds.",
		Args: arguments("MODEL", "[OBSERVATIONS]"),
		RunE: func(command *cobra.Command, args []string) error {
			compiled, err := loadModel(args[0])
			if err != nil {
				return err
			}
			text := explain.Model(compiled.Spec())
			if len(args) > 1 {
				rows, err := readRows(command, args[1], compiled.Spec(), file)
				if err != nil {
					return err
				}
				text += "\n" + explain.Rows(compiled.Spec(), rows)
			}
			_, err = fmt.Fprint(command.OutOrStdout(), report.Printable(text))
			return err
		},
	}
	addFileFlags(command, &file)
	return command
}
