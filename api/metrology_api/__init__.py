"""The web layer: fdsnws-station, the JSON API and the pages."""
