/** Stacks the writers for one mutation: the server's, then invalidation, logins, and the guard with its audit. */

import type { Logger } from 'pino';
import type { Caller, Credentials } from '../access/caller.js';
import type { Authenticator } from '../access/callers/authenticator.js';
import { Throttle } from '../access/callers/throttle.js';
import type { Policy } from '../access/policy.js';
import { audit, describeIntent, resultOf } from '../access/writes/audit.js';
import { GuardedWriter } from '../access/writes/guarded-writer.js';
import { Mandate } from '../access/writes/mandate.js';
import { PasswordWriter } from '../access/writes/password-writer.js';
import { InvalidatingWriter } from '../cache/invalidating-writer.js';
import type { Call } from '../directory/source.js';
import type { Intent, Order, Writable, Writer } from '../directory/writer.js';
import type { Graph } from '../graph/graph.js';
import type { Desk } from '../graph/writes/desk.js';
import type { Store } from '../store/store.js';
import type { Layers } from './layers.js';

interface WritesParts {
  readonly writable: Writable;
  readonly layers: Layers;
  readonly policy: Policy;
  readonly authenticator: Authenticator;
  readonly store: Store;
  readonly log: Logger;
}

interface Mutation {
  readonly caller: Caller;
  readonly credentials: Credentials | undefined;
  readonly call: Call;
}

export class Writes {
  private readonly throttle: Throttle;
  private readonly audit: Logger;
  private readonly running = new Set<Promise<unknown>>();
  private readonly unwatch: () => void;

  constructor(private readonly parts: WritesParts) {
    const { layers, store, log, writable } = parts;
    this.throttle = new Throttle(store.shared?.records, layers.model.description.identity);
    // A quieter log must not lose the audit.
    this.audit = log.level === 'silent' ? log : log.child({}, { level: 'info' });
    // After another replica's write, a server that lags would fill the shared cache with what it replaced.
    this.unwatch = layers.cache.watch((change, origin) => {
      if (origin === 'gateway' && change.kind !== 'reset') writable.readFromWriter();
    });
  }

  /** Roles, like the entries that rules judge, are read anew from the server that takes the write. */
  async open({ caller, credentials, call }: Mutation): Promise<Desk> {
    const { writable, layers, policy, authenticator, log } = this.parts;
    const { cache, model, hiding, settings } = layers;
    const { signal } = call;
    const fresh = { ...call, fresh: true, noStale: true };
    const openGraph = (): Graph => layers.unguarded({ signal, fresh: true });
    writable.readFromWriter();
    const isLetIn = caller.kind !== 'anonymous' || authenticator.admitsAnonymous;
    const ofRoles = openGraph();
    const rights = await policy.rightsOf(caller, () => ofRoles, isLetIn);
    // The operator reads past the rules, but writes by them like anyone else.
    const { grants } =
      caller.kind === 'operator'
        ? await policy.rightsOf({ ...caller, kind: 'anonymous' }, openGraph, true)
        : rights;

    const source = writable.open({ actor: call.actor, trace: call.trace });
    const invalidating = new InvalidatingWriter(source, cache, settings.ldap.timeout);
    const withLogins = new PasswordWriter(invalidating, {
      authenticator,
      credentials,
      throttle: this.throttle,
      mostFailures: settings.limits.failedLoginsPerMinute,
    });
    const guarded = new GuardedWriter(withLogins, {
      mandate: new Mandate({ caller, model, grants, openGraph }),
      hiding,
      directory: cache.open({ ...fresh, warn: undefined }),
      mostListed: settings.limits.scan,
      signal,
      audit: this.audit,
      decisions: settings.log.decisions ? log : undefined,
    });
    return { graph: layers.guarded(fresh, rights), writer: this.tracked(guarded) };
  }

  /** Leaves the audit line of a mutation that failed before it reached the guard. */
  auditFailure(caller: Caller, intent: Intent, error: unknown): void {
    const facts = describeIntent(intent, this.parts.layers.model.subschema);
    audit(this.audit, { caller: caller.key, ...facts, result: resultOf(error) });
  }

  /** Lets the writes that are under way finish, with their invalidation. */
  async close(): Promise<void> {
    await Promise.all(this.running);
    this.unwatch();
  }

  private tracked(writer: Writer<Order>): Writer<Order> {
    return {
      write: (order) => {
        const outcome = writer.write(order);
        const settled: Promise<unknown> = outcome
          .catch(() => undefined)
          .then(() => this.running.delete(settled));
        this.running.add(settled);
        return outcome;
      },
    };
  }
}
