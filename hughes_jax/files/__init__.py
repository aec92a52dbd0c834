"""Reading and writing: scenarios, studies, observations, saved fits, reports."""
