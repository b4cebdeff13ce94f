/** The `entryChanged` subscription: the directory's changes that the caller may see. */

import { setTimeout as delay } from 'node:timers/promises';
import type { EnumRef } from '@pothos/core';
import type { Change } from '../directory/source.js';
import { ChangeQueue } from '../graph/subscriptions/change-queue.js';
import { type SubscriptionChange, SubscriptionView } from '../graph/subscriptions/subscription-view.js';
import { filterWarnings } from '../graph/conditions/filter-warnings.js';
import type { SearchBase } from '../graph/paging/result-source.js';
import type { Scope } from '../ldap/dn.js';
import { hasCode, type Warning } from '../common/errors.js';
import { termsOf } from '../ldap/filter.js';
import type { Types } from './builder.js';
import type { RequestContext } from './context.js';
import type { TypeRefs } from './type-refs.js';
import { checkedFilter, checkTerms, searchOrigin } from './inputs/list-arguments.js';

/** The root value that a subscription is started with. */
export interface SubscriptionRoot {
  /** Aborted when the subscription ends, for whatever reason. */
  readonly signal: AbortSignal;
  readonly hasFeed: boolean;
  /** Whether `hide.under` lists any subtree. */
  readonly hidesSubtrees: boolean;
}

/**
 * The root value of one event. Its fields must be resolved with `request`, whose permissions it was checked against.
 */
export interface SubscriptionEvent {
  readonly change: SubscriptionChange;
  readonly request: RequestContext;
}

const RETRY_DELAY_MS = 1000;

async function* streamEvents(
  queue: ChangeQueue,
  view: SubscriptionView,
  first: RequestContext,
  warnings: readonly Warning[],
): AsyncGenerator<SubscriptionEvent> {
  let { viewKey } = first.permissions;
  async function translate(change: Change | undefined): Promise<SubscriptionEvent[]> {
    const request = await first.reauthenticate();
    // If the subscriber's permissions changed, the view's record of what was visible is invalid, so send a reset.
    const hasNewView = request.permissions.viewKey !== viewKey && change?.kind !== 'reset';
    const reset = hasNewView ? await view.translate(request, { kind: 'reset' }) : [];
    const events = change ? await view.translate(request, change) : [];
    viewKey = request.permissions.viewKey;
    for (const warning of warnings) request.graph.warn(warning);
    return [...reset, ...events].map((each) => ({ change: each, request }));
  }

  for (;;) {
    const change = await queue.next();
    yield* await translate(change).catch(async (error: unknown) => {
      if (!hasCode(error, 'DIRECTORY_UNAVAILABLE') && !hasCode(error, 'TIMEOUT')) throw error;
      // A change that cannot be evaluated is lost. A reset reports that, once the directory is available again.
      queue.reset();
      await delay(RETRY_DELAY_MS, undefined, { ref: false });
      return [];
    });
  }
}

export function addSubscription(
  { builder, model, interfaces }: TypeRefs,
  { scope }: { scope: EnumRef<Types, Scope> },
): void {
  const kind = builder.enumType('ChangeKind', {
    values: {
      ADDED: { value: 'added', description: 'The entry is new, or has become visible to this subscription.' },
      MODIFIED: { value: 'modified' },
      MOVED: { value: 'moved', description: 'The entry has a new DN, as has every entry beneath it.' },
      DELETED: {
        value: 'deleted',
        description: 'The entry was deleted, or is no longer visible to this subscription.',
      },
      RESET: {
        value: 'reset',
        description: 'Changes may have been missed. Reload the entries that you depend on.',
      },
    } as const,
  });
  const entryChange = builder.objectRef<SubscriptionChange>('EntryChange').implement({
    fields: (t) => ({
      kind: t.expose('kind', { type: kind, nullable: false }),
      dn: t.expose('dn', { type: 'DN', description: 'Null for `RESET`.' }),
      previousDn: t.expose('previousDn', { type: 'DN', description: 'For `MOVED`, where it is known.' }),
      entry: t.expose('entry', {
        type: interfaces.Entry,
        description: 'The entry as it is now. Null for `DELETED` and `RESET`.',
      }),
    }),
  });

  builder.subscriptionType({
    fields: (t) => ({
      entryChanged: t.field({
        type: entryChange,
        nullable: false,
        description: 'Reports each change to the entries that a search with these arguments would find.',
        args: {
          base: t.arg({ type: 'DN', description: 'The base to watch. Defaults to every base DN.' }),
          scope: t.arg({ type: scope, defaultValue: 'sub' }),
          filter: t.arg.string({ description: 'An LDAP filter (RFC 4515).' }),
        },
        async subscribe(root, args, { dirgraph: request }) {
          const { graph } = request;
          const { signal, hasFeed, hidesSubtrees } = root as SubscriptionRoot;
          const filter = checkedFilter(model, args.filter ?? '');
          checkTerms(graph, termsOf(filter).length);
          const { searchBases } = searchOrigin(model, args, []) as { searchBases: readonly SearchBase[] };
          const view = new SubscriptionView(searchBases, filter, hidesSubtrees);
          // Start watching before listing the visible entries, so that no change falls between the two.
          const queue = new ChangeQueue({
            signal,
            hasFeed,
            watch: (listener) => request.watch(listener),
            concerns: (change) => view.concerns(change),
            max: graph.limits.subscriptionBacklog,
          });
          await view.loadKnownEntries(request);
          return streamEvents(queue, view, request, filterWarnings(model, filter));
        },
        resolve: ({ change }) => change,
      }),
    }),
  });
}
