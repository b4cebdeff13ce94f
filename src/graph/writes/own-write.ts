import type { Directory, Reading } from '../../directory/directory.js';
import { after } from '../../directory/maybe-promise.js';
import { Entry } from '../../ldap/entry.js';
import { Graph } from '../graph.js';

/**
 * The graph for a mutation's result: it shows the attributes in `written` as that write left them, whatever others
 * have written since. Only an attribute that the graph shows anyway is replaced, so the read rules hold.
 */
export function withOwnWrite(graph: Graph, written: Entry): Graph {
  const { directory: inner, model, limits, shelf, warn, basis } = graph;
  const overlay = (reading: Reading): Reading =>
    reading instanceof Entry && reading.dn.equals(written.dn)
      ? reading.with(written.only((key) => reading.has(key)))
      : reading;
  const directory: Directory = {
    read: (...asked) => after(inner.read(...asked), (readings) => readings.map(overlay)),
    holders: (...asked) => inner.holders(...asked),
    search: (search) => inner.search(search),
    compare: (...asked) => inner.compare(...asked),
  };
  return new Graph({ directory, model, limits, shelf, warn, basis });
}
