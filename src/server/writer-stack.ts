/** Stacks the writers for one mutation. From the bottom: LDAP, cache invalidation, passwords, authorization and audit. */

import type { Logger } from 'pino';
import type { Caller, Credentials } from '../auth/caller.js';
import type { Authenticator } from '../auth/authenticator.js';
import { RateLimiter } from '../auth/rate-limiter.js';
import type { Policy } from '../access/policy.js';
import { audit, describeAuditTarget, auditResultCode } from '../access/write/audit.js';
import { AuthorizedWriter } from '../access/write/authorized-writer.js';
import { WritePermissions } from '../access/write/write-permissions.js';
import { PasswordWriter } from '../access/write/password-writer.js';
import { InvalidatingWriter } from '../cache/invalidation/invalidating-writer.js';
import type { ReadContext, Writable } from '../directory/source.js';
import type { AuditTarget, WriteCommand, Writer } from '../directory/writer.js';
import type { Graph } from '../graph/graph.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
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
}

export class WriterStack {
  private readonly rateLimiter: RateLimiter;
  private readonly auditLog: Logger;
  private readonly inFlight = new Set<Promise<unknown>>();
  private readonly unwatch: () => void;

  constructor(private readonly options: WriterStackOptions) {
    const { directories, store, log, writable } = options;
    this.rateLimiter = new RateLimiter(store.shared?.keyValues, directories.model.serverInfo.identity);
    // Audit lines are written even where `log.level` is above `info`.
    this.auditLog = log.level === 'silent' ? log : log.child({}, { level: 'info' });
    // After another replica's write, read from the server that takes writes. One that lags would put the old values
    // into the shared cache.
    this.unwatch = directories.cache.watch((change, origin) => {
      if (origin === 'gateway' && change.kind !== 'reset') writable.preferWriteServer();
    });
  }

  /** Roles, and the entries that rules are checked against, are read afresh from the server that takes the write. */
  async open({ caller, credentials, readContext }: MutationOptions): Promise<MutationContext> {
    const { writable, directories, policy, authenticator, log } = this.options;
    const { cache, model, hideRules, settings } = directories;
    const { signal } = readContext;
    const fresh = { ...readContext, fresh: true, noStale: true };
    const openGraph = (): Graph => directories.forSystem({ signal, fresh: true });
    writable.preferWriteServer();
    const rolesGraph = openGraph();
    const permissions = await policy.loadPermissions(
      caller,
      () => rolesGraph,
      authenticator.isAllowed(caller),
    );
    // The operator's reads bypass the rules, but their writes are subject to them like anyone else's.
    const { grants } =
      caller.kind === 'operator'
        ? await policy.loadPermissions({ ...caller, kind: 'anonymous' }, openGraph, true)
        : permissions;

    const source = writable.open({ bindIdentity: readContext.bindIdentity, trace: readContext.trace });
    const invalidating = new InvalidatingWriter(source, cache, settings.ldap.timeout);
    const passwordWriter = new PasswordWriter(invalidating, {
      authenticator,
      credentials,
      rateLimiter: this.rateLimiter,
      maxFailures: settings.limits.failedLoginsPerMinute,
    });
    const authorized = new AuthorizedWriter(passwordWriter, {
      writePermissions: new WritePermissions({ caller, model, grants, openGraph }),
      hideRules,
      directory: cache.open({ ...fresh, warn: undefined }),
      scanLimit: settings.limits.scan,
      signal,
      audit: this.auditLog,
      decisions: settings.log.decisions ? log : undefined,
    });
    return { graph: directories.forCaller(fresh, permissions), writer: this.tracked(authorized) };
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
