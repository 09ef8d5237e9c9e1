"""What all parts of a study that read a file share: choosing its rows, their times, and the copy that is kept."""
