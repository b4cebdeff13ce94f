/** Stacks the writers for one mutation: the server's, then invalidation, logins, and the guard with its audit. */

import type { Logger } from 'pino';
import type { Caller, Credentials } from '../auth/caller.js';
import type { Authenticator } from '../auth/authenticator.js';
import { RateLimiter } from '../auth/rate-limiter.js';
import type { Policy } from '../access/policy.js';
import { audit, describeAuditTarget, resultOf } from '../access/write/audit.js';
import { AuthorizedWriter } from '../access/write/authorized-writer.js';
import { WritePermissions } from '../access/write/write-permissions.js';
import { PasswordWriter } from '../access/write/password-writer.js';
import { InvalidatingWriter } from '../cache/invalidation/invalidating-writer.js';
import type { ReadContext } from '../directory/source.js';
import type { AuditTarget, WriteCommand, Writable, Writer } from '../directory/writer.js';
import type { Graph } from '../graph/graph.js';
import type { MutationContext } from '../graph/writes/mutation-context.js';
import type { Store } from '../store/store.js';
import type { DirectoryStack } from './directory-stack.js';

interface WritesParts {
  readonly writable: Writable;
  readonly directories: DirectoryStack;
  readonly policy: Policy;
  readonly authenticator: Authenticator;
  readonly store: Store;
  readonly log: Logger;
}

interface Mutation {
  readonly caller: Caller;
  readonly credentials: Credentials | undefined;
  readonly readContext: ReadContext;
}

export class WriterStack {
  private readonly rateLimiter: RateLimiter;
  private readonly audit: Logger;
  private readonly running = new Set<Promise<unknown>>();
  private readonly unwatch: () => void;

  constructor(private readonly parts: WritesParts) {
    const { directories, store, log, writable } = parts;
    this.rateLimiter = new RateLimiter(store.shared?.keyValues, directories.model.serverInfo.identity);
    // A quieter log must not lose the audit.
    this.audit = log.level === 'silent' ? log : log.child({}, { level: 'info' });
    // After another replica's write, a server that lags would fill the shared cache with what it replaced.
    this.unwatch = directories.cache.watch((change, origin) => {
      if (origin === 'gateway' && change.kind !== 'reset') writable.readFromWriter();
    });
  }

  /** Roles, like the entries that rules judge, are read anew from the server that takes the write. */
  async open({ caller, credentials, readContext }: Mutation): Promise<MutationContext> {
    const { writable, directories, policy, authenticator, log } = this.parts;
    const { cache, model, hideRules, settings } = directories;
    const { signal } = readContext;
    const fresh = { ...readContext, fresh: true, noStale: true };
    const openGraph = (): Graph => directories.forSystem({ signal, fresh: true });
    writable.readFromWriter();
    const isAllowed = caller.kind !== 'anonymous' || authenticator.allowsAnonymous;
    const ofRoles = openGraph();
    const permissions = await policy.loadPermissions(caller, () => ofRoles, isAllowed);
    // The operator reads past the rules, but writes by them like anyone else.
    const { grants } =
      caller.kind === 'operator'
        ? await policy.loadPermissions({ ...caller, kind: 'anonymous' }, openGraph, true)
        : permissions;

    const source = writable.open({ bindIdentity: readContext.bindIdentity, trace: readContext.trace });
    const invalidating = new InvalidatingWriter(source, cache, settings.ldap.timeout);
    const withLogins = new PasswordWriter(invalidating, {
      authenticator,
      credentials,
      rateLimiter: this.rateLimiter,
      maxFailures: settings.limits.failedLoginsPerMinute,
    });
    const guarded = new AuthorizedWriter(withLogins, {
      writePermissions: new WritePermissions({ caller, model, grants, openGraph }),
      hideRules,
      directory: cache.open({ ...fresh, warn: undefined }),
      maxListed: settings.limits.scan,
      signal,
      audit: this.audit,
      decisions: settings.log.decisions ? log : undefined,
    });
    return { graph: directories.forCaller(fresh, permissions), writer: this.tracked(guarded) };
  }

  /** Leaves the audit line of a mutation that failed before it reached the guard. */
  auditFailure(caller: Caller, auditTarget: AuditTarget, error: unknown): void {
    const facts = describeAuditTarget(auditTarget, this.parts.directories.model.subschema);
    audit(this.audit, { caller: caller.key, ...facts, result: resultOf(error) });
  }

  /** Lets the writes that are under way finish, with their invalidation. */
  async close(): Promise<void> {
    await Promise.all(this.running);
    this.unwatch();
  }

  private tracked(writer: Writer<WriteCommand>): Writer<WriteCommand> {
    return {
      write: (command) => {
        const outcome = writer.write(command);
        const settled: Promise<unknown> = outcome
          .catch(() => undefined)
          .then(() => this.running.delete(settled));
        this.running.add(settled);
        return outcome;
      },
    };
  }
}
