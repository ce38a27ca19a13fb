import type { LogStats, RecoveryReport } from "../log/log.ts";
import type { StoreStats } from "../store/store.ts";

/** What the last start had to do. */
export interface Recovery extends RecoveryReport {
  /** The records applied after the checkpoint. */
  replayedRecords: number;
}

/** Checkpoints since the start. */
export interface CheckpointStats {
  count: number;
  /** Includes the store's own failures to write, copy or sync its files. */
  failures: number;
  /** This and the next two fields describe the newest checkpoint. */
  seqno: number;
  durationMs: number;
  timeMs: number;
}

/** The clock's jumps and corrections. */
export interface ClockStats {
  /** The open jumps: gaps of days that have not lasted a week yet. While there is one, retention removes nothing more. */
  jumps: { fromMs: number; toMs: number; remainingMs: number }[];
  /** How many jumps have ever been corrected. */
  corrections: number;
}

/** An engine's figures since it started. */
export interface EngineStats {
  appliedSeqno: number;
  /** The bytes of log that a restart would replay. */
  tailBytes: number;
  /** Writers that are held back until background work catches up. */
  waitingWriters: number;
  recovery: Recovery;
  checkpoints: CheckpointStats;
  clock: ClockStats;
  log: LogStats;
  store: StoreStats;
}
