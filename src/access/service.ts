import type { WriteResult } from "../signals/types.ts";

/** Every scope that a key may have. */
export const SCOPES = ["read", "write", "admin"] as const;

/** What a key may do. `admin` includes the other two; `write` does not include `read`. */
export type Scope = (typeof SCOPES)[number];

/** What to make a key for. */
export interface KeyDefinition {
  /** A label for people, up to 100 characters. */
  name: string;
  scopes: readonly Scope[];
  /** The key's rate limit in each server process. Defaults to 10,000. */
  requestsPerSecond?: number | undefined;
}

/** A key, without its secret. */
export interface KeyInfo {
  id: string;
  name: string;
  scopes: Scope[];
  requestsPerSecond: number;
  created: string;
  revoked: string | null;
}

/** A key that was just made. Only its hash is stored, so `key` cannot be shown again. */
export interface CreatedKey extends KeyInfo, WriteResult {
  key: string;
}

/** API keys. Arguments and answers are plain data, and methods check their own input. */
export interface AccessService {
  /** Stores the hash of `key`, which comes from `generateKey`. Storing the same key again changes nothing. */
  create(key: string, definition: KeyDefinition): Promise<KeyInfo & WriteResult>;
  revoke(id: string): Promise<KeyInfo & WriteResult>;
  list(): Promise<KeyInfo[]>;
  /** The live key that this text is, if it is one. */
  verify(key: string): Promise<KeyInfo | undefined>;
  /** Whether a key was ever stored. Revoking every key does not make it false again. */
  required(): Promise<boolean>;
}
