import type { Graph } from '../graph/graph.js';

export interface Context {
  readonly dirgraph: RequestState;
}

/** What resolvers know of the request. */
export interface RequestState {
  readonly graph: Graph;
  /** The same, but it never answers from expired entries: for questions that decide what someone may do. */
  readonly strictGraph: Graph;
  /** What the answer may still grow by, of `limits.entriesPerRequest`. Below zero, the answer is refused. */
  room: number;
  /** Where a browser finds the photo of the entry with this id. */
  photoUrl(id: string): string;
}
