"""From a study to finished cells: planning, tasks, and the workers that run them."""
