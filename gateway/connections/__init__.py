"""The world outside: the site file, OPC UA, the database, notices and other machines."""
