export { addToMerge, createMerge, freeMerge, seekMerge } from "./merge";
export { createReader, freeReader, stepReader, takeRows } from "./reader";
export { addSink, createRewrite, freeRewrite, setBudget, stepRewrite } from "./rewrite";
export { blockSpace, closeRun, dropPages, indexBytes, openRun, supplyBlock } from "./run";
export { createWriter, finishWriter, freeWriter, takeBlocks } from "./writer";
