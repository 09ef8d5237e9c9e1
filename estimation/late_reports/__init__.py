"""From a history of reports to their delays, and to what recent periods will come to. It knows of no file or model."""
