/** What one GraphQL operation carries from its start to its response. */

import { type ExecutionResult, locatedError } from 'graphql';
import type { Caller, Credentials } from '../access/caller.js';
import type { Authenticator } from '../access/callers/authenticator.js';
import type { Policy } from '../access/policy.js';
import type { Rights } from '../access/rights.js';
import type { Listener } from '../cache/invalidator.js';
import { after, type MaybePromise } from '../directory/maybe-promise.js';
import type { Call, Trace } from '../directory/source.js';
import type { Intent, Order, WriteResult } from '../directory/writer.js';
import type { Graph } from '../graph/graph.js';
import type { Photo } from '../graph/photo.js';
import type { Desk } from '../graph/writes/desk.js';
import { withOwnWrite } from '../graph/writes/own-write.js';
import type { Context, RequestState } from '../graphql/context.js';
import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { DirgraphError } from '../ldap/errors.js';
import { LARGEST_ANSWER, limitExceeded } from './execution/limits.js';
import { explanation } from './explanation.js';
import type { Layers } from './layers.js';
import type { Photos } from './photos.js';
import { Warnings } from './warnings.js';
import type { Writes } from './writes.js';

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
  /** Present with `writes: true`. */
  readonly writes: Writes | undefined;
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

/** With `actAs: user`, the rest of a request must not bind with a password that it has just replaced. */
function afterOrder(caller: Caller, order: Order): Caller {
  const { actor, dn } = caller;
  if (order.kind !== 'password' || actor?.kind !== 'user' || !dn?.equals(order.dn)) return caller;
  return { ...caller, actor: { ...actor, password: order.newPassword } };
}

export class Operation implements RequestState {
  readonly context: Context = { dirgraph: this };
  graph: Graph;
  room: number;
  /** How far the running mutation field's write has come. At `started` it may have reached the server. */
  writeState: 'none' | 'started' | 'done' = 'none';
  private readonly trace: Trace | undefined;
  private strict: Graph | undefined;
  private warnings: Warnings | undefined;
  /** What the current mutation's increment left, for its result to show. */
  private incremented: Entry | undefined;
  private hasOverflowed = false;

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
    if (this.services.layers.settings.cache.staleIfError === 0) return this.graph;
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

  async write<T>(intent: Intent, work: (desk: Desk) => Promise<T>): Promise<T> {
    const { writes } = this.services;
    if (!writes) throw new DirgraphError('FORBIDDEN', 'Writing is off. Turn it on with writes: true.');
    let { caller } = this;
    const { credentials } = this.request;
    const orders: Order[] = [];
    let written: WriteResult = {};
    try {
      const { graph, writer } = await writes.open({ caller, credentials, call: this.callOf(true) });
      const write = async (order: Order): Promise<WriteResult> => {
        this.writeState = 'started';
        orders.push(order);
        written = await writer.write(order);
        caller = afterOrder(caller, order);
        return written;
      };
      const result = await work({ graph, writer: { write } });
      this.writeState = 'done';
      return result;
    } catch (error) {
      if (orders.length === 0) writes.auditFailure(caller, intent, error);
      throw error;
    } finally {
      await this.renew(caller, written.incremented).catch((error: unknown) => {
        if (!(error instanceof DirgraphError)) throw error;
        // Roles cannot be read just now, which must not make a write that is done look failed.
        this.forget();
      });
    }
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

  /** The answer has grown too large to send, however few entries it holds. */
  overflow(): void {
    this.hasOverflowed = true;
    this.room = -1;
  }

  /** The response to a query or a subscription event. One that ran out of room is not whole, so none of it is sent. */
  finish<Data>(result: ExecutionResult<Data>): ExecutionResult<Data> {
    return this.withExtensions(
      this.room < 0 ? { data: null, errors: [locatedError(this.tooLarge(), undefined)] } : result,
    );
  }

  /** Adds the warnings and the explanation. */
  withExtensions<Data>(answer: ExecutionResult<Data>): ExecutionResult<Data> {
    if (!this.warnings && !this.trace) return answer;
    const extensions = { ...answer.extensions };
    if (this.warnings) extensions.warnings = this.warnings.list();
    if (this.trace) extensions.explain = explanation(this.trace);
    return { ...answer, extensions };
  }

  get credentials(): Credentials {
    return this.request.credentials ?? NO_CREDENTIALS;
  }

  private async renew(caller: Caller = this.caller, incremented?: Entry): Promise<void> {
    this.incremented = incremented;
    this.rights = await rightsOf(caller, this.request, this.services);
    this.forget();
  }

  private forget(): void {
    this.graph = this.openGraph(false);
    this.strict = undefined;
  }

  private openGraph(noStale: boolean): Graph {
    const graph = this.services.layers.guarded(this.callOf(noStale), this.rights);
    return this.incremented ? withOwnWrite(graph, this.incremented) : graph;
  }

  private callOf(noStale: boolean): Call {
    const { signal, fresh } = this.request;
    return {
      signal,
      fresh,
      noStale,
      actor: this.caller.actor,
      trace: this.trace,
      warn: (warning) => (this.warnings ??= new Warnings()).add(warning),
    };
  }

  /** The error for a response that has run out of room. */
  tooLarge(): DirgraphError {
    if (this.hasOverflowed) {
      return limitExceeded(
        `The answer would be larger than ${LARGEST_ANSWER / 1024 ** 2} MB. Ask for fewer fields or smaller pages.`,
      );
    }
    return new DirgraphError(
      'LIMIT_EXCEEDED',
      `The answer would hold more than ${this.graph.limits.entriesPerRequest} entries, counting repeats and large values. Follow fewer links, ask for smaller pages, or raise limits.entriesPerRequest.`,
    );
  }
}
