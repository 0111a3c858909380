package main

func targetPanels() []panel {
	return []panel{
		{"Targets in a session", "short", "Those listed after each scan.", percentiles("instance", "targets", instances)},
		{"Births and deaths", "short", "Ids given out and retired, per minute. Many of both suggest a model that loses its targets.", []line{
			{"births", "60 * " + rate("", "target_births_total", instances)}, {"deaths", "60 * " + rate("", "target_deaths_total", instances)},
		}},
		{"Hypotheses in a session", "short", "Summed over independent clusters of tracks.", percentiles("instance", "hypotheses", instances)},
		{"Association time", "s", "The part of a scan spent on hypotheses.", percentiles("instance", "association_seconds", instances)},
		{"Scans", "ops", "Predictions and resets included.", []line{
			{"scans", "histogram_count(" + rate("", "targets", instances) + ") or " + rate("", "targets_count", instances)},
		}},
		{"Crowded scans", "ops", "Scans whose likely associations were too many to weigh.", []line{
			{"crowded", rate("", "warnings_total", instances+`,warning="association"`)},
		}},
	}
}
