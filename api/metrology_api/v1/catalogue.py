"""The instruments whose nominal responses ship with the product."""

from fastapi import APIRouter

from metrology.services.catalogue.browsing import ModelView, list_models, show_model
from metrology.services.views import Page
from metrology_api.dependencies import Reader

router = APIRouter(tags=["Registry"])


@router.get("/catalogue")
def catalogue(audience: Reader) -> Page[ModelView]:
    """Every shipped model, with its values and whether each is published or assumed."""
    return list_models()


@router.get("/catalogue/{model}")
def catalogue_model(audience: Reader, model: str) -> ModelView:
    """One model, by its name or any of its spellings."""
    return show_model(model)
