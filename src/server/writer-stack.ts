/** Stacks the writers for one mutation. From the bottom: LDAP, cache invalidation, passwords, authorization and audit. */

import type { Logger } from 'pino';
import type { Caller, Credentials } from '../auth/caller.js';
import type { Authenticator } from '../auth/authenticator.js';
import { RateLimiter } from '../auth/rate-limiter.js';
import type { Grant } from '../access/grants.js';
import type { Permissions } from '../access/permissions.js';
import type { Policy } from '../access/policy.js';
import { audit, describeAuditTarget, auditResultCode } from '../access/write/audit.js';
import { AuthorizedWriter } from '../access/write/authorized-writer.js';
import { WritePermissions } from '../access/write/write-permissions.js';
import { PasswordWriter } from '../access/write/password-writer.js';
import { InvalidatingWriter } from '../cache/invalidation/invalidating-writer.js';
import type { BindIdentity, ReadContext, Writable } from '../directory/source.js';
import type { AuditTarget, WriteCommand, Writer } from '../directory/writer.js';
import type { Graph } from '../graph/graph.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
import type { Entry } from '../ldap/entry.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { Store } from '../store/store.js';
import type { DirectoryStack } from './directory-stack.js';

interface WriterStackOptions {
  readonly writable: Writable;
  readonly directories: DirectoryStack;
  readonly policy: Policy;
  readonly authenticator: Authenticator;
  readonly store: Store;
  readonly log: Logger;
}

interface MutationOptions {
  readonly caller: Caller;
  readonly credentials: Credentials | undefined;
  readonly readContext: ReadContext;
  readonly auditTarget: AuditTarget;
  /** The bind identity for the write, if it is not the one for reads. */
  readonly writeAs?: BindIdentity | undefined;
}

export class WriterStack {
  private readonly rateLimiter: RateLimiter;
  private readonly auditLog: Logger;
  private readonly inFlight = new Set<Promise<unknown>>();
  private readonly unwatch: () => void;

  constructor(private readonly options: WriterStackOptions) {
    const { directories, store, log, writable } = options;
    this.rateLimiter = new RateLimiter(store, directories.model.serverInfo.identity);
    // Audit lines are written even where `log.level` is above `info`.
    this.auditLog = log.level === 'silent' ? log : log.child({}, { level: 'info' });
    // After another replica's write, read from the server that takes writes. One that lags would put the old values
    // into the shared cache.
    this.unwatch = directories.cache.watch((change, origin) => {
      if (origin === 'gateway' && change.kind !== 'reset') writable.preferWriteServer();
    });
  }

  /** Roles, and the entries that rules are checked against, are read afresh from the server that takes the write. */
  async open({
    caller,
    credentials,
    readContext,
    auditTarget,
    writeAs,
  }: MutationOptions): Promise<MutationContext> {
    const { writable, directories, policy, authenticator, log } = this.options;
    const { cache, model, hideRules, settings } = directories;
    const { signal } = readContext;
    const fresh = { ...readContext, fresh: true, noStale: true };
    const openGraph = (): Graph => directories.forSystem({ signal, fresh: true });
    writable.preferWriteServer();
    const currentGraph = openGraph();
    const permissions = await policy.loadPermissions(
      caller,
      () => currentGraph,
      authenticator.isAllowed(caller),
    );
    const grants = await this.writeGrants(permissions, openGraph);

    const source = writable.open({
      bindIdentity: writeAs ?? readContext.bindIdentity,
      trace: readContext.trace,
      writeControls: auditTarget.controls,
      onResponseControl: readContext.onResponseControl,
    });
    const invalidating = new InvalidatingWriter(source, cache, settings.ldap.timeout);
    const passwordWriter = new PasswordWriter(invalidating, {
      authenticator,
      credentials,
      rateLimiter: this.rateLimiter,
      maxFailures: settings.limits.failedLoginsPerMinute,
    });
    const authorized = new AuthorizedWriter(passwordWriter, {
      writePermissions: new WritePermissions({ caller, model, grants, openGraph, currentGraph }),
      hideRules,
      directory: cache.open({ ...fresh, warn: undefined }),
      scanLimit: settings.limits.scan,
      signal,
      auditTarget,
      audit: this.auditLog,
      decisions: settings.log.decisions ? log : undefined,
    });
    return { graph: directories.forCaller(fresh, permissions), writer: this.tracked(authorized) };
  }

  /** See `RequestContext.loadWriteTest`. Unlike a mutation, it may answer from the cache. */
  async loadWriteTest(
    permissions: Permissions,
    shown: Entry,
    openGraph: () => Graph,
  ): Promise<((type: AttributeType) => boolean) | null> {
    const { model, hideRules } = this.options.directories;
    const { caller } = permissions;
    const grants = await this.writeGrants(permissions, openGraph);
    if (!grants) return caller.bindIdentity || caller.kind === 'application' ? null : () => false;
    // The caller's own copy may lack attributes that a write rule's filter tests.
    const entry = hideRules.visibleEntry((await openGraph().entry(shown.dn)) ?? shown);
    const target =
      entry && (await new WritePermissions({ caller, model, grants, openGraph }).forEntry(entry));
    return (type) => target?.canWrite(type) ?? false;
  }

  /** Logs the audit line of a mutation that failed before it reached `AuthorizedWriter`. */
  auditFailure(caller: Caller, auditTarget: AuditTarget, error: unknown): void {
    const fields = describeAuditTarget(auditTarget, this.options.directories.model.subschema);
    audit(this.auditLog, { caller: caller.key, ...fields, result: auditResultCode(error) });
  }

  /** Waits for the writes in flight, and for their invalidation. */
  async close(): Promise<void> {
    await Promise.all(this.inFlight);
    this.unwatch();
  }

  /** The operator's reads bypass the rules, but their writes are subject to them like anyone else's. */
  private async writeGrants(
    { caller, grants }: Permissions,
    openGraph: () => Graph,
  ): Promise<readonly Grant[] | undefined> {
    if (caller.kind !== 'operator') return grants;
    return (await this.options.policy.loadPermissions({ ...caller, kind: 'anonymous' }, openGraph, true))
      .grants;
  }

  private tracked(writer: Writer<WriteCommand>): Writer<WriteCommand> {
    return {
      write: (command) => {
        const outcome = writer.write(command);
        const settled: Promise<unknown> = outcome
          .catch(() => undefined)
          .then(() => this.inFlight.delete(settled));
        this.inFlight.add(settled);
        return outcome;
      },
    };
  }
}
