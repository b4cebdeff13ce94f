import type { ReadResult } from '../../directory/directory.js';
import { andThen } from '../../common/maybe-promise.js';
import { Entry } from '../../ldap/entry.js';
import type { Graph } from '../graph.js';

/**
 * The graph for a mutation's result. It shows the attributes in `written` as that write left them, even if others have
 * written since. It replaces only attributes that the graph already shows, so the read rules still apply.
 */
export function withOwnWrite(graph: Graph, written: Entry): Graph {
  const inner = graph.directory;
  const overlay = (result: ReadResult): ReadResult =>
    result instanceof Entry && result.dn.equals(written.dn)
      ? result.with(written.only((key) => result.has(key)))
      : result;
  return graph.withDirectory({
    read: (...args) => andThen(inner.read(...args), (results) => results.map(overlay)),
    findByValues: (...args) => inner.findByValues(...args),
    search: (search) => inner.search(search),
    compare: (...args) => inner.compare(...args),
    readableAttributes: (dn, types) => inner.readableAttributes?.(dn, types) ?? types,
  });
}
