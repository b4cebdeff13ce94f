/** The state of one GraphQL operation: its caller's permissions, its view of the directory, its budget and its warnings. */

import { type ExecutionResult, type GraphQLSchema, locatedError } from 'graphql';
import type { Caller, Credentials } from '../auth/caller.js';
import { createChangeAccess } from '../access/change-access.js';
import type { Authenticator, PasswordCheck } from '../auth/authenticator.js';
import type { CheckRequest, Checks } from '../access/checks.js';
import type { Policy } from '../access/policy.js';
import type { Permissions } from '../access/permissions.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { Task } from '../common/task.js';
import type { ReadContext, OperationTrace } from '../directory/source.js';
import type { AuditTarget, WriteResult } from '../directory/writer.js';
import type { ChangeLog } from '../graph/changes/change-log.js';
import type { ChangeAccess } from '../graph/changes/visible-changes.js';
import type { Graph } from '../graph/graph.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
import { withOwnWrite } from '../graph/writes/own-write.js';
import type { ResolverContext, RequestContext } from '../graphql/context.js';
import { FieldScheduler } from '../graphql/field-scheduler.js';
import type { Dn, Scope } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import type { AttributeType } from '../ldap/subschema.js';
import { DirgraphError, type Warning } from '../common/errors.js';
import { MutationWrites } from './mutation-writes.js';
import { MAX_RESPONSE_BYTES, limitExceeded } from './pipeline/limits.js';
import { explainTrace } from './explain.js';
import type { DirectoryStack } from './directory-stack.js';
import { loginWithNewPassword, verifyPassword } from './password-operations.js';
import type { Photos } from './photos.js';
import { identifyAgain, NO_CREDENTIALS, type RequestContextOptions, taskFor } from './request-options.js';
import { isListed, ResponseControls } from './response-controls.js';
import { runCheck } from './run-check.js';
import { Warnings } from './warnings.js';
import type { WriterStack } from './writer-stack.js';

/** The long-lived parts that operations work with. */
export interface RequestServices {
  readonly schema: GraphQLSchema;
  readonly directories: DirectoryStack;
  readonly policy: Policy;
  readonly checks: Checks;
  readonly authenticator: Authenticator;
  readonly photos: Photos;
  readonly changeLog: ChangeLog;
  /** Present with `writes: true`. */
  readonly writes: WriterStack | undefined;
  /** The `context` option of `createGateway`. */
  readonly createExtraContext?: ((request: Request) => unknown) | undefined;
}

export function createRequestContext(
  request: RequestContextOptions,
  services: RequestServices,
): MaybePromise<GatewayRequestContext> {
  const { createExtraContext } = services;
  return andThen(loadPermissions(request.caller, request, services), (permissions) => {
    const context = new GatewayRequestContext(request, services, permissions);
    return createExtraContext ? withExtraContext(context, createExtraContext) : context;
  });
}

async function withExtraContext(
  context: GatewayRequestContext,
  createExtraContext: (request: Request) => unknown,
): Promise<GatewayRequestContext> {
  const extra = await createExtraContext(context.credentials.request());
  if (typeof extra !== 'object' || extra === null) {
    throw new TypeError('The context option of createGateway must return an object.');
  }
  context.extraContext = extra;
  return context;
}

function loadPermissions(
  caller: Caller,
  request: RequestContextOptions,
  services: RequestServices,
): MaybePromise<Permissions> {
  const { directories, policy, authenticator } = services;
  let graph: Graph | undefined;
  const openGraph = (): Graph =>
    (graph ??= directories.forSystem({
      signal: request.controller.signal,
      fresh: request.fresh,
      task: taskFor(request),
    }));
  return policy.loadPermissions(caller, openGraph, authenticator.isAllowed(caller));
}

export class GatewayRequestContext implements RequestContext {
  /** The `context` argument of resolvers. */
  readonly contextValue: ResolverContext = { dirgraph: this };
  entryBudget: number;
  readonly scheduler: FieldScheduler;
  /** Called when the request passes a limit, so that whoever waits for it can stop its reads. */
  onLimit: (() => void) | undefined;
  extraContext: object | undefined;
  /** How far the running mutation field's write has come. At `started` it may have reached the server. */
  writeState: 'none' | 'started' | 'done' = 'none';
  private readonly trace: OperationTrace | undefined;
  private cachedGraph: Graph | undefined;
  private cachedNoStaleGraph: Graph | undefined;
  private warnings: Warnings | undefined;
  private responseControls: ResponseControls | undefined;
  /** What the current mutation's increment left, or its dry run would, for the mutation's result to show. */
  private written: WriteResult | undefined;
  /** Why the request has ended, once it has passed a limit. */
  private limitError: DirgraphError | undefined;
  private readonly task: Task;
  private bypassesCache = false;

  constructor(
    private readonly request: RequestContextOptions,
    private readonly services: RequestServices,
    public permissions: Permissions,
  ) {
    // Only for admins: `extensions.explain` shows everything that was read, hidden or not.
    const isExplained = request.explain && permissions.isAdmin();
    this.trace = isExplained ? { operations: [], cache: { memory: 0, redis: 0, misses: 0 } } : undefined;
    this.task = taskFor(request);
    this.scheduler = new FieldScheduler(this, this.task, services.directories.largeRequests);
    this.entryBudget = this.graph.limits.entriesPerRequest;
  }

  get caller(): Caller {
    return this.permissions.caller;
  }

  /** The schema of the runtime that this request reads from. */
  get schema(): GraphQLSchema {
    return this.services.schema;
  }

  get graph(): Graph {
    return (this.cachedGraph ??= this.openGraph(false));
  }

  get noStaleGraph(): Graph {
    if (this.services.directories.settings.cache.staleIfError === 0) return this.graph;
    return (this.cachedNoStaleGraph ??= this.openGraph(true));
  }

  photoUrl(person: Entry): MaybePromise<string | null> {
    return andThen(
      this.services.photos.loadPath(this.graph, person),
      (path) => path && this.request.origin + path,
    );
  }

  isVisibleByDn(dn: Dn): boolean | undefined {
    const decisions = [
      this.services.directories.hideRules.isVisibleByDn(dn),
      this.permissions.isVisibleByDn(dn),
    ];
    return !decisions.includes(false) && (decisions.includes(undefined) ? undefined : true);
  }

  get changeLog(): ChangeLog {
    return this.services.changeLog;
  }

  changeAccess(): ChangeAccess {
    const { hideRules, visibilitySettings } = this.services.directories;
    const openFreshGraph = (): Graph => {
      this.bypassCache();
      return this.graph;
    };
    return createChangeAccess({
      permissions: this.permissions,
      hideRules,
      visibilitySettings,
      openFreshGraph,
    });
  }

  bypassCache(): void {
    if (this.bypassesCache) return;
    this.bypassesCache = true;
    this.resetLoaders();
  }

  get presentedCredentials(): Credentials | undefined {
    return this.request.identify ? undefined : this.request.credentials;
  }

  identify(): MaybePromise<Caller> {
    return identifyAgain({ ...this.request, caller: this.caller }, this.services.authenticator);
  }

  async reauthenticate(caller: Caller): Promise<GatewayRequestContext> {
    // A session that the `authenticate` option no longer knows gives an anonymous caller, and no error.
    if (caller.kind !== this.caller.kind && !this.services.authenticator.isAllowed(caller))
      throw new DirgraphError('UNAUTHENTICATED', 'The session has ended. Log in again.');
    return createRequestContext({ ...this.request, caller }, this.services);
  }

  async write<T>(
    auditTarget: AuditTarget,
    work: (mutationContext: MutationContext) => Promise<T>,
  ): Promise<T> {
    const { writes } = this.services;
    if (!writes) throw new DirgraphError('FORBIDDEN', 'Writing is off. Turn it on with writes: true.');
    const mutation = new MutationWrites(writes, {
      caller: this.caller,
      credentials: this.request.credentials,
      auditTarget,
      readContext: this.createReadContext(true),
    });
    try {
      return await mutation.run(work, (state) => (this.writeState = state));
    } finally {
      await this.refreshPermissions(mutation.caller, mutation.lastResult).catch((error: unknown) => {
        if (!(error instanceof DirgraphError)) throw error;
        // A failure to reload the roles must not make a successful write look failed.
        this.resetLoaders();
      });
    }
  }

  /** Call it when a mutation's result is complete, so that the next mutation does not see a dry run's. */
  endDryRun(): void {
    if (!this.written?.previews) return;
    this.written = undefined;
    this.resetLoaders();
  }

  async loadWriteTest(entry: Entry): Promise<((type: AttributeType) => boolean) | null> {
    const { writes, directories } = this.services;
    if (!writes) return () => false;
    const openGraph = (): Graph =>
      this.graph.once(directories, () => directories.forSystem(this.createReadContext(true)));
    return writes.loadWriteTest(this.permissions, entry, openGraph);
  }

  async login(
    username: string,
    password: string,
    newPassword?: string,
  ): Promise<{ token: string; expiresAt: Date }> {
    const { services, credentials } = this;
    const { caller, ...login } = await (newPassword === undefined
      ? services.authenticator.login(username, password, credentials)
      : loginWithNewPassword(
          services,
          {
            username,
            password,
            newPassword,
            credentials,
            readContext: this.createReadContext(true),
            caller: this.caller,
          },
          () => (this.writeState = 'started'),
        ));
    await this.refreshPermissions(caller);
    return login;
  }

  verifyPassword(username: string, password: string): Promise<PasswordCheck> {
    const request = {
      username,
      password,
      credentials: this.credentials,
      readContext: this.createReadContext(true),
    };
    return verifyPassword(this.services, request, this.permissions);
  }

  check(request: CheckRequest): MaybePromise<boolean> {
    const { directories } = this.services;
    const graph = this.graph.once(directories, () => directories.forSystem(this.createReadContext(true)));
    return runCheck(this.services, request, { permissions: this.permissions, graph });
  }

  logout(): Promise<boolean> {
    return this.services.authenticator.logout(this.credentials);
  }

  async flush(dn: Dn | undefined, scope: Scope): Promise<void> {
    this.permissions.requireAdmin('flush the cache', dn);
    await this.services.directories.cache.flush(dn, scope);
    await this.refreshPermissions();
  }

  /** Records that the response has passed `MAX_RESPONSE_BYTES`, however few entries it holds. */
  markOverflowed(): void {
    if (this.entryBudget < 0) return;
    this.fail(
      limitExceeded(
        `The response would be larger than ${MAX_RESPONSE_BYTES / 1024 ** 2} MB. Ask for fewer fields or smaller pages.`,
      ),
    );
  }

  fail(error = this.tooLargeError()): void {
    this.entryBudget = -1;
    this.limitError ??= error;
    this.onLimit?.();
  }

  /** The final result of a query or a subscription event. One that passed a size limit is incomplete, so its data is dropped. */
  finish<Data>(result: ExecutionResult<Data>): ExecutionResult<Data> {
    return this.withExtensions(
      this.entryBudget < 0 ? { data: null, errors: [locatedError(this.tooLargeError(), undefined)] } : result,
    );
  }

  /** Adds `extensions.warnings`, `extensions.controls` and `extensions.explain`. */
  withExtensions<Data>(result: ExecutionResult<Data>): ExecutionResult<Data> {
    if (!this.warnings && !this.trace && !this.responseControls) return result;
    const extensions = { ...result.extensions };
    if (this.warnings) extensions.warnings = this.warnings.list();
    if (this.responseControls) extensions.controls = this.responseControls.list;
    if (this.trace) extensions.explain = explainTrace(this.trace);
    return { ...result, extensions };
  }

  listWarnings(): Warning[] {
    return this.warnings?.list() ?? [];
  }

  get credentials(): Credentials {
    return this.request.credentials ?? NO_CREDENTIALS;
  }

  /** Forgets what has been read. The next read opens a new graph. */
  resetLoaders(): void {
    this.cachedGraph = undefined;
    this.cachedNoStaleGraph = undefined;
  }

  private async refreshPermissions(caller: Caller = this.caller, written?: WriteResult): Promise<void> {
    this.written = written;
    this.permissions = await loadPermissions(caller, this.request, this.services);
    this.resetLoaders();
  }

  private openGraph(noStale: boolean): Graph {
    const { written } = this;
    const graph = this.services.directories.forCaller(
      this.createReadContext(noStale),
      this.permissions,
      written?.previews,
    );
    return written?.incremented ? withOwnWrite(graph, written.incremented) : graph;
  }

  private createReadContext(noStale: boolean): ReadContext {
    const { controller, fresh } = this.request;
    return {
      signal: controller.signal,
      task: this.task,
      fresh: fresh || this.bypassesCache,
      noStale,
      bindIdentity: this.caller.bindIdentity,
      trace: this.trace,
      warn: (warning) => (this.warnings ??= new Warnings()).add(warning),
      onResponseControl: (response) => {
        if (isListed(response, this.services.directories.settings))
          (this.responseControls ??= new ResponseControls()).add(response);
      },
      chargeBudget: (entries) => {
        if ((this.entryBudget -= entries) >= 0) return;
        this.fail();
        throw this.tooLargeError();
      },
    };
  }

  /** The error for a response that has passed a size limit. */
  tooLargeError(): DirgraphError {
    return (this.limitError ??= limitExceeded(
      `The response would hold more than ${this.graph.limits.entriesPerRequest} entries, counting repeats and large values. Follow fewer links, ask for smaller pages, or raise limits.entriesPerRequest.`,
    ));
  }
}

/** The context that a subscription's event was checked against, and must be resolved with. */
export function contextOfEvent({ request }: { readonly request?: RequestContext }): GatewayRequestContext {
  if (request instanceof GatewayRequestContext) return request;
  throw new TypeError('A subscription event must carry its request context.');
}
