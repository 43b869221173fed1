"""The console's page and its files."""

from fastapi import APIRouter

router = APIRouter(include_in_schema=False)
