/** What one GraphQL operation carries from its start to its response. */

import { type ExecutionResult, locatedError } from 'graphql';
import type { Call, Trace } from '../directory/source.js';
import type { Graph } from '../graph/graph.js';
import type { Context, RequestState } from '../graphql/context.js';
import { DirgraphError, type Warning } from '../ldap/errors.js';

export interface OperationRequest {
  readonly fresh: boolean;
  readonly explain: boolean;
  /** Where the caller reaches the gateway, for the URLs in the answer. */
  readonly origin: string;
  readonly signal?: AbortSignal | undefined;
}

const MOST_WARNINGS = 100;

export class Operation implements RequestState {
  readonly context: Context = { dirgraph: this };
  readonly graph: Graph;
  room: number;
  private readonly call: Call;
  private strict: Graph | undefined;
  private warnings: Map<string, Warning> | undefined;
  private unlistedWarnings = 0;

  constructor(
    private readonly request: OperationRequest,
    private readonly openGraph: (call: Call) => Graph,
  ) {
    this.call = {
      signal: request.signal,
      fresh: request.fresh,
      trace: request.explain ? { operations: [], cache: { memory: 0, redis: 0, misses: 0 } } : undefined,
      warn: (warning) => this.note(warning),
    };
    this.graph = openGraph(this.call);
    this.room = this.graph.limits.entriesPerRequest;
  }

  get strictGraph(): Graph {
    return (this.strict ??= this.openGraph({ ...this.call, noStale: true }));
  }

  photoUrl(id: string): string {
    return `${this.request.origin}/photo/${id}`;
  }

  /** Adds the warnings and the explanation. An answer that ran out of room is not whole, so none of it is sent. */
  finish(result: ExecutionResult): ExecutionResult {
    const { trace } = this.call;
    const answer =
      this.room < 0 ? { data: null, errors: [locatedError(this.tooLarge(), undefined)] } : result;
    if (!this.warnings && !trace) return answer;
    const extensions = { ...answer.extensions };
    if (this.warnings) extensions.warnings = [...this.warnings.values(), ...this.furtherWarnings()];
    if (trace) extensions.explain = explanation(trace);
    return { ...answer, extensions };
  }

  private note(warning: Warning): void {
    const key = `${warning.dn ?? ''}\n${warning.message}`;
    this.warnings ??= new Map();
    if (this.warnings.has(key)) return;
    if (this.warnings.size < MOST_WARNINGS) this.warnings.set(key, warning);
    else this.unlistedWarnings++;
  }

  private furtherWarnings(): Warning[] {
    if (this.unlistedWarnings === 0) return [];
    return [{ code: 'INCOMPLETE', message: `${this.unlistedWarnings} more warnings are not listed.` }];
  }

  private tooLarge(): DirgraphError {
    return new DirgraphError(
      'LIMIT_EXCEEDED',
      `The answer would hold more than ${this.graph.limits.entriesPerRequest} entries, counting repeats and large values. Follow fewer links, ask for smaller pages, or raise limits.entriesPerRequest.`,
    );
  }
}

function explanation({ operations, cache }: Trace): object {
  const inOrder = operations.toSorted((a, b) => a.startedAt - b.startedAt);
  const start = inOrder[0]?.startedAt ?? 0;
  // The longest chain of operations in which each began only after the one before it had ended.
  let roundTrips = 0;
  let free = -Infinity;
  for (const { startedAt, milliseconds } of operations.toSorted((a, b) => endOf(a) - endOf(b))) {
    if (startedAt < free) continue;
    roundTrips++;
    free = startedAt + milliseconds;
  }
  return {
    operations: inOrder.map(({ startedAt, milliseconds, ...what }) => ({
      ...what,
      startedAfter: rounded(startedAt - start),
      milliseconds: rounded(milliseconds),
    })),
    roundTrips,
    cache,
  };
}

function endOf({ startedAt, milliseconds }: Trace['operations'][number]): number {
  return startedAt + milliseconds;
}

function rounded(milliseconds: number): number {
  return Math.round(milliseconds * 10) / 10;
}
