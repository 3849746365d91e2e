"""The clients that need no broker: their clock, and the asyncio one."""

import asyncio

import pytest

from stream_dap.client import AsyncClient, AsyncLocalClient, LocalClient, RefusedEvent


def test_advance_sends_each_tick_at_its_own_time():
    client = LocalClient()
    city = client.problem("city")
    city.init([[3], [2], [1]], emit="on_change", offer_ttl=30)
    happenings = client.offers("city")
    client.advance(70)
    offers = [one for one in happenings if one.kind == "offered"]
    assert [one.row for one in offers] == [0, 1, 2]
    assert offers[2].until - offers[0].until == pytest.approx(60, abs=5)
    with pytest.raises(ValueError, match="cannot move"):
        client.advance(-1)


def test_the_asyncio_client():
    refused = []

    async def on_refusal(error):
        refused.append(error.code)

    async def run():
        async with AsyncLocalClient(on_refusal=on_refusal) as client:
            city = client.problem("city")
            await city.init([[1]], emit="on_change")
            await city.upsert_row("ann", {0: 5}, ttl=60)
            assignments = client.watch("city")
            assert await anext(assignments) == {"ann": 0}
            await client.advance(61)
            assert [one async for one in assignments] == [{0: 0}]
            await city.remove_row("bo")
            assert refused == ["unknown_row"]
            with pytest.raises(RefusedEvent):
                await city.remove_row("bo", wait=True)
            assert (await city.query()).weight == 1

    asyncio.run(run())
    assert {name for name in vars(AsyncClient) if name[0] != "_"} < set(vars(AsyncLocalClient))
