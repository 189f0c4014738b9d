"""From records to modes; tracking, temperature and novelty."""
