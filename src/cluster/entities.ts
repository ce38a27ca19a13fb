import type { EntityService, Scan, ScanRequest } from "../entities/service.ts";
import { fitPage } from "../operations/page-budget.ts";
import type { WriteResult } from "../signals/types.ts";
import { mergeByKey } from "./merge.ts";
import { written, writtenOnAll } from "./position.ts";
import type { Router } from "./router.ts";

/** Each shard may have sent a page's worth of bytes. */
function onePage<Value>({ entries, more }: Scan<Value>): Scan<Value> {
  const { length } = fitPage(entries, ({ value }) => value);
  return { entries: entries.slice(0, length), more: more || length < entries.length };
}

/** Metadata and edges across shards, routed as `EntityService` says. */
export function clusterEntities(router: Router): EntityService {
  const write = (entity: string, send: (entities: EntityService) => Promise<WriteResult>): Promise<WriteResult> => {
    const shard = router.shardOf(entity);
    return written(router, shard, send(router.on(shard).entities));
  };
  return {
    put: (stored) => write(stored.entity, (entities) => entities.put(stored)),
    putEdge: (edge) => write(edge.entity, (entities) => entities.putEdge(edge)),
    deleteEdge: (edge) => write(edge.entity, (entities) => entities.deleteEdge(edge)),
    async delete(kind, entity) {
      const writes = router.shards.map((shard) => [shard, router.on(shard).entities.delete(kind, entity)] as const);
      return { position: (await writtenOnAll(router, writes)).position };
    },

    get: (kind, entity) => router.of(entity).entities.get(kind, entity),
    select: (kind, ids, tests, fields) =>
      router.gather(ids, ({ entities }, some) => entities.select(kind, some, tests, fields)),
    targets: (edges, ids, limit) => router.gather(ids, ({ entities }, some) => entities.targets(edges, some, limit)),
    weights: (edges, entity, targets) => router.of(entity).entities.weights(edges, entity, targets),

    kinds: async () => [...new Set((await router.every(({ entities }) => entities.kinds())).flat())].sort(),
    list: (kind, request) => merged(request, (entities) => entities.list(kind, request)).then(onePage),
    edges: (request) =>
      request.entity === undefined
        ? merged(request, (entities) => entities.edges(request)).then(onePage)
        : router.of(request.entity).entities.edges(request),
    sources: (edges, targets, request) => merged(request, (entities) => entities.sources(edges, targets, request)),
    find: (kind, test, request) => merged(request, (entities) => entities.find(kind, test, request)),
  };

  function merged<Value>(
    request: ScanRequest,
    ask: (entities: EntityService) => Promise<Scan<Value>>,
  ): Promise<Scan<Value>> {
    const parts = router.every(({ entities }) => ask(entities));
    return mergeByKey(parts, request);
  }
}
