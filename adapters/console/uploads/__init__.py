"""Uploaded recordings, analysed and reported as durable jobs in processes of their own."""
