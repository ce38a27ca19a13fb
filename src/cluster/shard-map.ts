/** The version of the stored map. */
export const MAP_FORMAT_VERSION = 1;

/** One run of a node. */
export interface Member {
  name: string;
  /** The name, ".", and random hex that changes with each start. */
  id: string;
  /** It is stopping, or its clock is wrong, so others should have its shards. */
  draining: boolean;
}

/** Where a shard is, and where it should be. */
export interface Placement {
  /** The ID of the member that writes it; null if it has never had one, or the last has let go. */
  owner: string | null;
  /** The name of the node that should. That node makes itself the owner once it has a copy. */
  assigned: string | null;
  /** If the owner was taken for dead: the revision of its last beat. Unless it has beaten since, its lease is over. */
  lastBeat?: number;
}

/** A cluster's topology: one value, which changes only by compare-and-swap. */
export interface ShardMap {
  format: number;
  /** Of the way that IDs map to shards. Positions carry it, so that shards can be split later. */
  version: number;
  /** Random hex from which the key for calls between nodes is made, and a proof of that key. */
  salt: string;
  keyCheck: string;
  /** Whether every stream has been made. From then on, one that is missing has been lost. */
  created: boolean;
  /** In order of name. */
  members: Member[];
  shards: Placement[];
}

/** The name in a member's ID. */
export function nameOf(id: string): string {
  return id.slice(0, id.indexOf("."));
}

/** Spreads shards evenly over the nodes, moving as few as possible. */
export function assign(current: readonly (string | null)[], names: readonly string[]): (string | null)[] {
  const held = (name: string): number => current.filter((other) => other === name).length;
  // The shards that do not divide evenly stay with those who have most.
  const fullestFirst = names.toSorted((left, right) => held(right) - held(left));
  const [each, extra] = [Math.floor(current.length / names.length), current.length % names.length];
  const room = new Map(fullestFirst.map((name, rank) => [name, each + (rank < extra ? 1 : 0)]));
  const take = (name: string | null): boolean => {
    const left = room.get(name ?? "") ?? 0;
    if (left > 0) room.set(name as string, left - 1);
    return left > 0;
  };
  return current.map((name) => (take(name) ? name : null)).map((name) => name ?? fullestFirst.find(take) ?? null);
}

/** The map with these members, and the shards assigned among those that want any. */
export function withMembers(map: ShardMap, members: readonly Member[]): ShardMap {
  const sorted = members.toSorted((left, right) => (left.name < right.name ? -1 : 1));
  const willing = sorted.filter(({ draining }) => !draining).map(({ name }) => name);
  const isMember = (name: string | null): boolean => sorted.some((member) => member.name === name);
  const current = map.shards.map(({ assigned }) => (isMember(assigned) ? assigned : null));
  const names = willing.length > 0 ? assign(current, willing) : current;
  const shards = map.shards.map((place, shard) => ({ ...place, assigned: names[shard] ?? null }));
  return { ...map, members: sorted, shards };
}
