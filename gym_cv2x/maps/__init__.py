"""Buildings from SUMO, GeoJSON, GIS files and Shapely. See docs/maps.md."""

from gym_cv2x.maps.buildings import Buildings, load_buildings

__all__ = ["Buildings", "load_buildings"]
