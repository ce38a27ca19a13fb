/** A shared log's service, in memory. Every call takes a turn of the event loop, so that callers interleave. */
export function memoryDriver({ maxMessageBytes = 64 * 1024, maxChunkBytes = 8 * 1024 } = {}) {
  const turn = () => new Promise((resolve) => setImmediate(resolve));
  const state = { messages: new Map(), last: 0, root: undefined, snapshots: new Map() };
  const driver = {
    state,
    maxMessageBytes,
    maxChunkBytes,
    async append(after, bytes) {
      await turn();
      if (bytes.length > maxMessageBytes) throw new Error("the message is too large");
      if (after !== state.last) return false;
      state.messages.set(++state.last, bytes.slice());
      return true;
    },
    async read(from, maxBytes) {
      await turn();
      const found = [];
      for (let [position, size] = [from, 0]; position <= state.last && size < maxBytes; position++) {
        const bytes = state.messages.get(position);
        if (bytes) found.push({ position, bytes: bytes.slice() });
        size += bytes?.length ?? 0;
      }
      return found;
    },
    async trim(before) {
      await turn();
      if (before > state.last) throw new Error("the newest message must stay");
      for (const position of state.messages.keys()) if (position < before) state.messages.delete(position);
    },
    async getRoot() {
      await turn();
      return state.root;
    },
    async swapRoot(revision, bytes) {
      await turn();
      if (revision !== state.root?.revision) return false;
      state.root = { bytes, revision: crypto.randomUUID() };
      return true;
    },
    async putChunk(snapshot, index, bytes) {
      await turn();
      if (bytes.length > maxChunkBytes) throw new Error("the chunk is too large");
      if (!state.snapshots.has(snapshot)) state.snapshots.set(snapshot, []);
      state.snapshots.get(snapshot)[index] = bytes.slice();
    },
    async getChunk(snapshot, index) {
      await turn();
      return state.snapshots.get(snapshot)?.[index];
    },
    listSnapshots: async () => [...state.snapshots.keys()],
    deleteSnapshot: async (snapshot) => void state.snapshots.delete(snapshot),
  };
  return driver;
}
