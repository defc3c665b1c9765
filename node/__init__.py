"""One agent on asyncio."""
