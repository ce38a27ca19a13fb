import { EbbdbError } from "../base/errors.ts";
import type {
  EdgeName,
  EdgePage,
  EdgeQuery,
  EntityInfo,
  EntityListQuery,
  EntityName,
  EntityPage,
  EntityQuery,
  Metadata,
} from "../entities/types.ts";
import { checkId } from "../input/checks.ts";
import type { WriteResult } from "../signals/types.ts";
import { path, type Transport } from "./transport.ts";

/** The path of an entity. */
export function entityPath({ kind = "item", entity }: EntityName): string {
  return path`/v1/entities/${kind}/${checkId("entity", entity)}`;
}

function edgePath(edge: EdgeName): string {
  return entityPath(edge) + path`/edges/${edge.type}/${edge.targetKind ?? "item"}/${checkId("target", edge.target)}`;
}

/** A server's metadata and edges: `client.entities`. */
export class ClientEntities {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** An entity's metadata and every measure, or undefined if it has no metadata, event or outgoing edge. */
  async get({ kind, entity, ...query }: EntityQuery): Promise<EntityInfo | undefined> {
    try {
      return await this.#transport.request({ method: "GET", path: entityPath({ kind, entity }), query });
    } catch (error) {
      if (error instanceof EbbdbError && error.code === "not_found" && error.field !== "path") return undefined;
      throw error;
    }
  }

  /** Replaces an entity's metadata. */
  async put(entity: EntityName & { metadata: Metadata }): Promise<WriteResult> {
    return this.#transport.request({ method: "PUT", path: entityPath(entity), body: entity.metadata });
  }

  /** Removes an entity from every answer. */
  async delete(entity: EntityName): Promise<WriteResult> {
    return this.#transport.request({ method: "DELETE", path: entityPath(entity) });
  }

  /** Adds an edge, or replaces its weight, which defaults to 1. */
  async putEdge(edge: EdgeName & { weight?: number | undefined }): Promise<WriteResult> {
    return this.#transport.request({ method: "PUT", path: edgePath(edge), body: { weight: edge.weight } });
  }

  /** Removes an edge, if it is there. */
  async deleteEdge(edge: EdgeName): Promise<WriteResult> {
    return this.#transport.request({ method: "DELETE", path: edgePath(edge) });
  }

  /** A page of the edges from one entity, or from every entity of a kind. */
  async edges({ kind = "item", entity, ...query }: EdgeQuery = {}): Promise<EdgePage> {
    const from = entity === undefined ? path`/v1/edges/${kind}` : `${entityPath({ kind, entity })}/edges`;
    return this.#transport.request({ method: "GET", path: from, query });
  }

  /** A page of the entities of a kind that have metadata. */
  async list({ kind = "item", ...query }: EntityListQuery = {}): Promise<EntityPage> {
    return this.#transport.request({ method: "GET", path: path`/v1/entities/${kind}`, query });
  }
}
