/** The result of a step in the core. `need` asks the host for a block. */
export const Status = { done: 0, more: 1, need: 2, malformed: 3 } as const;

/** The core's functions over runs; assembly/runs/ documents each. A handle is an address in its memory. */
export interface RunExports {
  results(): number;
  setBudget(entries: number): void;

  openRun(blocks: number, isRollup: boolean): number;
  closeRun(run: number): void;
  blockSpace(length: number): number;
  supplyBlock(length: number): number;
  indexBytes(): number;
  dropPages(run: number, budget: number): void;

  createWriter(blockBytes: number, filtered: boolean): number;
  finishWriter(writer: number): void;
  takeBlocks(writer: number): void;
  freeWriter(writer: number): void;

  createMerge(newestWins: boolean): number;
  addToMerge(merge: number, run: number, from: number, to: number, shift: number): void;
  seekMerge(merge: number, id: number, idLength: number, time: number, arrival: number): void;
  freeMerge(merge: number): void;

  createRewrite(input: number, tombstones: number, dropsEmpty: boolean): number;
  addSink(rewrite: number, writer: number, from: number, to: number, grain: number): void;
  stepRewrite(rewrite: number): number;
  freeRewrite(rewrite: number): void;

  createReader(
    input: number,
    oneEntity: boolean,
    from: number,
    to: number,
    firstArrival: number,
    grain: number,
  ): number;
  stepReader(reader: number, mostRows: number): number;
  takeRows(reader: number): void;
  freeReader(reader: number): void;
}
