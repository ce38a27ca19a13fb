/** Where one kind's signal state is. */
export interface KindStats {
  hotSlots: number;
  warmBytes: number;
  coldBytes: number;
}

/** The figures of the signal tiers. Counts run from the start of the process. */
export interface SignalStats {
  acceptedEvents: number;
  duplicateEvents: number;
  hotSlots: number;
  /** The size of the WASM memory that holds the hot tier, buffers and filters. */
  memoryBytes: number;
  promotions: number;
  demotions: number;
  /** Stored events that no rollup covers yet. History reads them directly. */
  rollupLagEvents: number;
  kinds: Record<string, KindStats>;
}
