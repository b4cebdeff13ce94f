/** What one GraphQL operation carries from its start to its response. */

import { type ExecutionResult, locatedError } from 'graphql';
import type { Caller, Credentials } from '../auth/caller.js';
import type { Authenticator } from '../auth/authenticator.js';
import type { Policy } from '../access/policy.js';
import type { Permissions } from '../access/permissions.js';
import type { ChangeListener } from '../cache/invalidation/invalidator.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { ReadContext, OperationTrace } from '../directory/source.js';
import type { AuditTarget, WriteCommand, WriteResult } from '../directory/writer.js';
import type { Graph } from '../graph/graph.js';
import type { Photo } from '../graph/photo.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
import { withOwnWrite } from '../graph/writes/own-write.js';
import type { ResolverContext, RequestContext } from '../graphql/context.js';
import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { DirgraphError } from '../common/errors.js';
import { MAX_RESPONSE_BYTES, limitExceeded } from './pipeline/limits.js';
import { explainTrace } from './explain.js';
import type { DirectoryStack } from './directory-stack.js';
import type { Photos } from './photos.js';
import { Warnings } from './warnings.js';
import type { WriterStack } from './writer-stack.js';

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
  readonly directories: DirectoryStack;
  readonly policy: Policy;
  readonly authenticator: Authenticator;
  readonly photos: Photos;
  /** Present with `writes: true`. */
  readonly writes: WriterStack | undefined;
}

const NO_CREDENTIALS: Credentials = { header: () => undefined, peer: undefined, client: undefined };

export function createRequestContext(
  request: OperationRequest,
  services: Services,
): MaybePromise<OperationContext> {
  return andThen(
    loadPermissions(request.caller, request, services),
    (permissions) => new OperationContext(request, services, permissions),
  );
}

function loadPermissions(
  caller: Caller,
  request: OperationRequest,
  services: Services,
): MaybePromise<Permissions> {
  const { directories, policy, authenticator } = services;
  let graph: Graph | undefined;
  const isAllowed = caller.kind !== 'anonymous' || authenticator.allowsAnonymous;
  return policy.loadPermissions(caller, () => (graph ??= directories.forSystem(request)), isAllowed);
}

/** With `actAs: user`, the rest of a request must not bind with a password that it has just replaced. */
function callerAfterCommand(caller: Caller, command: WriteCommand): Caller {
  const { bindIdentity, dn } = caller;
  if (command.kind !== 'password' || bindIdentity?.kind !== 'user' || !dn?.equals(command.dn)) return caller;
  return { ...caller, bindIdentity: { ...bindIdentity, password: command.newPassword } };
}

export class OperationContext implements RequestContext {
  readonly context: ResolverContext = { dirgraph: this };
  graph: Graph;
  entryBudget: number;
  /** How far the running mutation field's write has come. At `started` it may have reached the server. */
  writeState: 'none' | 'started' | 'done' = 'none';
  private readonly trace: OperationTrace | undefined;
  private strict: Graph | undefined;
  private warnings: Warnings | undefined;
  /** What the current mutation's increment left, for its result to show. */
  private incremented: Entry | undefined;
  private hasOverflowed = false;

  constructor(
    private readonly request: OperationRequest,
    private readonly services: Services,
    public permissions: Permissions,
  ) {
    // An explanation shows what was read for the answer, hidden or not.
    const explains = request.explain && permissions.isAdmin();
    this.trace = explains ? { operations: [], cache: { memory: 0, redis: 0, misses: 0 } } : undefined;
    this.graph = this.openGraph(false);
    this.entryBudget = this.graph.limits.entriesPerRequest;
  }

  get caller(): Caller {
    return this.permissions.caller;
  }

  get noStaleGraph(): Graph {
    if (this.services.directories.settings.cache.staleIfError === 0) return this.graph;
    return (this.strict ??= this.openGraph(true));
  }

  photoUrl(id: string, photo: Photo): MaybePromise<string> {
    return andThen(this.services.photos.pathOf(id, photo), (path) => this.request.origin + path);
  }

  isVisibleByDn(dn: Dn): boolean | undefined {
    const verdicts = [
      this.services.directories.hideRules.isVisibleByDn(dn),
      this.permissions.isVisibleByDn(dn),
    ];
    return !verdicts.includes(false) && (verdicts.includes(undefined) ? undefined : true);
  }

  watch(listener: ChangeListener): () => void {
    return this.services.directories.cache.watch(listener);
  }

  async reauthenticate(): Promise<OperationContext> {
    const { credentials } = this.request;
    const caller = credentials ? await this.services.authenticator.identify(credentials) : this.caller;
    return createRequestContext({ ...this.request, caller }, this.services);
  }

  async write<T>(
    auditTarget: AuditTarget,
    work: (mutationContext: MutationContext) => Promise<T>,
  ): Promise<T> {
    const { writes } = this.services;
    if (!writes) throw new DirgraphError('FORBIDDEN', 'Writing is off. Turn it on with writes: true.');
    let { caller } = this;
    const { credentials } = this.request;
    const commands: WriteCommand[] = [];
    let written: WriteResult = {};
    try {
      const { graph, writer } = await writes.open({ caller, credentials, readContext: this.callOf(true) });
      const write = async (command: WriteCommand): Promise<WriteResult> => {
        this.writeState = 'started';
        commands.push(command);
        written = await writer.write(command);
        caller = callerAfterCommand(caller, command);
        return written;
      };
      const result = await work({ graph, writer: { write } });
      this.writeState = 'done';
      return result;
    } catch (error) {
      if (commands.length === 0) writes.auditFailure(caller, auditTarget, error);
      throw error;
    } finally {
      await this.refreshPermissions(caller, written.incremented).catch((error: unknown) => {
        if (!(error instanceof DirgraphError)) throw error;
        // Roles cannot be read just now, which must not make a write that is done look failed.
        this.resetLoaders();
      });
    }
  }

  async login(username: string, password: string): Promise<{ token: string; expiresAt: Date }> {
    const { authenticator } = this.services;
    const { caller, ...login } = await authenticator.login(username, password, this.credentials);
    await this.refreshPermissions(caller);
    return login;
  }

  logout(): Promise<boolean> {
    return this.services.authenticator.logout(this.credentials);
  }

  async flush(dn: Dn | undefined, scope: Scope): Promise<void> {
    this.permissions.requireAdmin('flush the cache', dn);
    await this.services.directories.cache.flush(dn, scope);
    await this.refreshPermissions();
  }

  /** The answer has grown too large to send, however few entries it holds. */
  overflow(): void {
    this.hasOverflowed = true;
    this.entryBudget = -1;
  }

  /** The response to a query or a subscription event. One that ran out of room is not whole, so none of it is sent. */
  finish<Data>(result: ExecutionResult<Data>): ExecutionResult<Data> {
    return this.withExtensions(
      this.entryBudget < 0 ? { data: null, errors: [locatedError(this.tooLarge(), undefined)] } : result,
    );
  }

  /** Adds the warnings and the explanation. */
  withExtensions<Data>(answer: ExecutionResult<Data>): ExecutionResult<Data> {
    if (!this.warnings && !this.trace) return answer;
    const extensions = { ...answer.extensions };
    if (this.warnings) extensions.warnings = this.warnings.list();
    if (this.trace) extensions.explain = explainTrace(this.trace);
    return { ...answer, extensions };
  }

  get credentials(): Credentials {
    return this.request.credentials ?? NO_CREDENTIALS;
  }

  private async refreshPermissions(caller: Caller = this.caller, incremented?: Entry): Promise<void> {
    this.incremented = incremented;
    this.permissions = await loadPermissions(caller, this.request, this.services);
    this.resetLoaders();
  }

  private resetLoaders(): void {
    this.graph = this.openGraph(false);
    this.strict = undefined;
  }

  private openGraph(noStale: boolean): Graph {
    const graph = this.services.directories.forCaller(this.callOf(noStale), this.permissions);
    return this.incremented ? withOwnWrite(graph, this.incremented) : graph;
  }

  private callOf(noStale: boolean): ReadContext {
    const { signal, fresh } = this.request;
    return {
      signal,
      fresh,
      noStale,
      bindIdentity: this.caller.bindIdentity,
      trace: this.trace,
      warn: (warning) => (this.warnings ??= new Warnings()).add(warning),
    };
  }

  /** The error for a response that has run out of room. */
  tooLarge(): DirgraphError {
    if (this.hasOverflowed) {
      return limitExceeded(
        `The answer would be larger than ${MAX_RESPONSE_BYTES / 1024 ** 2} MB. Ask for fewer fields or smaller pages.`,
      );
    }
    return new DirgraphError(
      'LIMIT_EXCEEDED',
      `The answer would hold more than ${this.graph.limits.entriesPerRequest} entries, counting repeats and large values. Follow fewer links, ask for smaller pages, or raise limits.entriesPerRequest.`,
    );
  }
}
