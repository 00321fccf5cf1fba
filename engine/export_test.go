package engine

const ChunkLen = chunkLen
