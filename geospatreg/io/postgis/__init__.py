"""Layers in PostgreSQL with PostGIS. psycopg is imported only when one is used."""
