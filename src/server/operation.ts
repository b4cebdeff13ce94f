/** What one GraphQL operation carries from its start to its response. */

import { type ExecutionResult, locatedError } from 'graphql';
import type { Caller, Credentials } from '../access/caller.js';
import type { Authenticator } from '../access/callers/authenticator.js';
import type { Policy } from '../access/policy.js';
import type { Rights } from '../access/rights.js';
import type { Listener } from '../cache/invalidator.js';
import { after, type MaybePromise } from '../directory/maybe-promise.js';
import type { Call, Trace } from '../directory/source.js';
import type { Graph } from '../graph/graph.js';
import type { Photo } from '../graph/photo.js';
import type { Context, RequestState } from '../graphql/context.js';
import type { Dn, Scope } from '../ldap/dn.js';
import { DirgraphError } from '../ldap/errors.js';
import { explanation } from './explanation.js';
import type { Layers } from './layers.js';
import type { Photos } from './photos.js';
import { Warnings } from './warnings.js';

export interface OperationRequest {
  readonly caller: Caller;
  /** What showed who the caller is. The operator has none. */
  readonly credentials?: Credentials | undefined;
  readonly fresh: boolean;
  readonly explain: boolean;
  /** Where the caller reaches the gateway, for the URLs in the answer. */
  readonly origin: string;
  readonly signal?: AbortSignal | undefined;
}

/** The long-lived parts that operations work with. */
export interface Services {
  readonly layers: Layers;
  readonly policy: Policy;
  readonly authenticator: Authenticator;
  readonly photos: Photos;
}

const NO_CREDENTIALS: Credentials = { header: () => undefined, peer: undefined, client: undefined };

export function beginOperation(request: OperationRequest, services: Services): MaybePromise<Operation> {
  return after(
    rightsOf(request.caller, request, services),
    (rights) => new Operation(request, services, rights),
  );
}

function rightsOf(caller: Caller, request: OperationRequest, services: Services): MaybePromise<Rights> {
  const { layers, policy, authenticator } = services;
  let graph: Graph | undefined;
  const isLetIn = caller.kind !== 'anonymous' || authenticator.admitsAnonymous;
  return policy.rightsOf(caller, () => (graph ??= layers.unguarded(request)), isLetIn);
}

export class Operation implements RequestState {
  readonly context: Context = { dirgraph: this };
  graph: Graph;
  room: number;
  private readonly trace: Trace | undefined;
  private strict: Graph | undefined;
  private warnings: Warnings | undefined;

  constructor(
    private readonly request: OperationRequest,
    private readonly services: Services,
    public rights: Rights,
  ) {
    // An explanation shows what was read for the answer, hidden or not.
    const explains = request.explain && rights.isAdmin();
    this.trace = explains ? { operations: [], cache: { memory: 0, redis: 0, misses: 0 } } : undefined;
    this.graph = this.openGraph(false);
    this.room = this.graph.limits.entriesPerRequest;
  }

  get caller(): Caller {
    return this.rights.caller;
  }

  get strictGraph(): Graph {
    return (this.strict ??= this.openGraph(true));
  }

  photoUrl(id: string, photo: Photo): MaybePromise<string> {
    return after(this.services.photos.pathOf(id, photo), (path) => this.request.origin + path);
  }

  showsByName(dn: Dn): boolean | undefined {
    const verdicts = [this.services.layers.hiding.showsByName(dn), this.rights.showsByName(dn)];
    return !verdicts.includes(false) && (verdicts.includes(undefined) ? undefined : true);
  }

  watch(listener: Listener): () => void {
    return this.services.layers.cache.watch(listener);
  }

  async reopen(): Promise<Operation> {
    const { credentials } = this.request;
    const caller = credentials ? await this.services.authenticator.identify(credentials) : this.caller;
    return beginOperation({ ...this.request, caller }, this.services);
  }

  async renew(caller: Caller = this.caller): Promise<void> {
    this.rights = await rightsOf(caller, this.request, this.services);
    this.graph = this.openGraph(false);
    this.strict = undefined;
  }

  async login(username: string, password: string): Promise<{ token: string; expiresAt: Date }> {
    const { authenticator } = this.services;
    const { caller, ...login } = await authenticator.login(username, password, this.credentials);
    await this.renew(caller);
    return login;
  }

  logout(): Promise<boolean> {
    return this.services.authenticator.logout(this.credentials);
  }

  async flush(dn: Dn | undefined, scope: Scope): Promise<void> {
    this.rights.requireAdmin('flush the cache', dn);
    await this.services.layers.cache.flush(dn, scope);
    await this.renew();
  }

  /** Adds the warnings and the explanation. An answer that ran out of room is not whole, so none of it is sent. */
  finish(result: ExecutionResult): ExecutionResult {
    const answer =
      this.room < 0 ? { data: null, errors: [locatedError(this.tooLarge(), undefined)] } : result;
    if (!this.warnings && !this.trace) return answer;
    const extensions = { ...answer.extensions };
    if (this.warnings) extensions.warnings = this.warnings.list();
    if (this.trace) extensions.explain = explanation(this.trace);
    return { ...answer, extensions };
  }

  private get credentials(): Credentials {
    return this.request.credentials ?? NO_CREDENTIALS;
  }

  private openGraph(noStale: boolean): Graph {
    const { signal, fresh } = this.request;
    const call: Call = {
      signal,
      fresh,
      noStale,
      actor: this.caller.actor,
      trace: this.trace,
      warn: (warning) => (this.warnings ??= new Warnings()).add(warning),
    };
    return this.services.layers.guarded(call, this.rights);
  }

  private tooLarge(): DirgraphError {
    return new DirgraphError(
      'LIMIT_EXCEEDED',
      `The answer would hold more than ${this.graph.limits.entriesPerRequest} entries, counting repeats and large values. Follow fewer links, ask for smaller pages, or raise limits.entriesPerRequest.`,
    );
  }
}
