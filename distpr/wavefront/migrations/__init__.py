"""Taking up fields that earlier releases stored."""
