"""From a run's Parquet files to small tables of sums for each cell, in bounded memory.

result_files   cuts the stored rows into chunks, and reads one chunk at a time
sql            the DuckDB queries that reduce one chunk
scan           runs those queries over all chunks, and merges the answers
quantiles      exact quantiles of numbers that span several chunks
"""
