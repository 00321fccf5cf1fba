package node

import "github.com/sgtdb/sgt/internal/wire"

func (m sink) storage(st *wire.StorageStatus) {
	m.gauge("storage_applied_position", "The last update that this node has applied.", st.Applied)
	m.gauge("storage_flushed_position", "The last update that is on this node's disk.", st.Flushed)
	m.gauge("storage_unflushed_bytes", "Memory held by writes that are not on disk yet.", st.MemoryBytes)
	m.gauge("storage_slots", "Slots that this node holds.", uint64(wire.SlotsOf(st.Held).Len()))
	m.gauge("storage_copying_slots", "Slots that this node is copying.", uint64(wire.SlotsOf(st.Copying).Len()))
	m.gauge("storage_keys", "Keys in this node's file.", st.Keys)
	m.gauge("storage_file_bytes", "The size of this node's file.", st.FileBytes)
	m.gauge("storage_free_bytes", "Space that this node can still use, on its disk and within its file.", st.FreeBytes)
	m.gauge("storage_problems", "Reasons why this node cannot read or flush as it should; sgt status names them.", uint64(len(st.Problems)))
	m.gauge("storage_warnings", "Matters to see to before they are problems; sgt status names them.", uint64(len(st.Warnings)))
}
