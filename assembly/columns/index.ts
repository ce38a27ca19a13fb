export { addBoundedRelation, addBoundedTerm, createBounds, freeBounds, refreshBounds } from "./bounds";
export { addLimit, addTest } from "./filter";
export { codeOfValue, createListColumn, freeListColumn, nextMember, setCodes, valueCount } from "./list-column";
export { createMeasureColumn, followSeries, freeMeasureColumn, stepCopy } from "./measure-column";
export { columnBytes } from "./pages";
export { addEdgeSet, addExclusion, addTerm, beginQuery, inputsOf, setCap, setTieBreak } from "./query";
export { closeGroup, endSearch, findAmong, findNext, findTop, isUnfinished } from "./search";
export { createTable, freeTable, idOfRow, rowOfId, rowOfKey, tableRows } from "./table";
export { createReading, createTerm, extendReading } from "./terms";
