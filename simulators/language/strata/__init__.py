"""Models with strata and stages: from arrays as they are written to single states, parameters and transitions."""
