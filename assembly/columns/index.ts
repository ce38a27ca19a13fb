export { addBoundedRelation, addBoundedTerm, createBounds, freeBounds, refreshBounds } from "./bounds";
export { countRow, dropHeldRows, fillGroup, groupOf, setCap } from "./cap";
export { addLimit, addTest } from "./filter";
export {
  codeOfValue,
  createListColumn,
  freeListColumn,
  listMembers,
  memberCount,
  setCodes,
  valueCount,
} from "./list-column";
export { createMeasureColumn, followSeries, freeMeasureColumn, stepCopy } from "./measure-column";
export { columnBytes } from "./pages";
export { addEdgeSet, addExclusion, addTerm, beginQuery, inputsOf, setTieBreak } from "./query";
export { endSearch, findAmong, findNext, findTop, isUnfinished, scoredCount } from "./search";
export { createTable, freeTable, idOfRow, rowOfId, rowsOfKeys, tableRows } from "./table";
export { createReading, createTerm, extendReading } from "./terms";
