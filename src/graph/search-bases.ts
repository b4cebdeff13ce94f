import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { Dn, Scope } from '../ldap/dn.js';
import { quote } from '../common/errors.js';
import type { Model } from '../model/model.js';
import type { Graph } from './graph.js';
import type { SearchBase } from './paging/result-source.js';

/** The part of a search's scope that lies under the base DNs. With no base, the scope applies to each of them. */
export function resolveSearchBases({ baseDns }: Model, base?: Dn, scope: Scope = 'sub'): SearchBase[] {
  if (!base) return baseDns.map((each) => ({ base: each, scope }));
  if (baseDns.some((each) => base.isWithin(each))) return [{ base, scope }];
  return baseDns
    .filter((each) => each.isWithin(base, scope))
    .map((each) => ({ base: each, scope: scope === 'one' ? 'base' : 'sub' }));
}

/** Warns if a search's base does not exist. Otherwise a mistyped base would look like an empty subtree. */
export function warnIfMissing(graph: Graph, base: Dn): MaybePromise<void> {
  if (!graph.model.baseDns.some((each) => base.isWithin(each))) return;
  return andThen(graph.entry(base), (entry) => {
    if (entry) return;
    const message = `base: there is no entry ${quote(base.text)}, so nothing was found. Check its spelling.`;
    graph.warn({ code: 'UNKNOWN_NAME', message, dn: base.text });
  });
}
