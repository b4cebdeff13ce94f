import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import { type Graph, unseen } from '../graph/graph.js';
import { directReportsOf, managersOf } from '../graph/links.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { hasCode } from '../ldap/errors.js';
import { equal, NEVER, or, present } from '../ldap/filter.js';
import type { Relation } from './grants.js';
import type { Team } from './search-plan.js';

const LARGEST_TEAM = 1000;
const NO_RELATIONS: readonly Relation[] = [];
const TOO_LARGE: Team = { filter: present('manager'), isExact: false };

/** How entries stand to one caller, for one operation. It is asked of the unguarded graph. */
export class Relations {
  private teamFound: Promise<Team> | undefined;

  constructor(
    readonly self: Dn | null,
    private readonly graph: () => Graph,
  ) {}

  /** Those of the relations asked about that hold. The entry must hold its `manager`. */
  to(entry: Entry, asked: readonly Relation[]): MaybePromise<readonly Relation[]> {
    const { self } = this;
    if (!self) return NO_RELATIONS;
    if (entry.dn.equals(self)) return ['self'];
    if (!asked.includes('manager')) return NO_RELATIONS;
    return after(managersOf(this.graph(), entry), (chain) =>
      chain.some(({ dn }) => dn.equals(self)) ? ['manager' as const] : NO_RELATIONS,
    );
  }

  team(): Promise<Team> {
    return (this.teamFound ??= this.findTeam().catch((error: unknown) => {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED')) return TOO_LARGE;
      throw error;
    }));
  }

  private async findTeam(): Promise<Team> {
    const graph = this.graph();
    const own = this.self && (await graph.entry(this.self));
    if (!own) return { filter: NEVER, isExact: true };
    const seen = new Set([own.dn.key]);
    const managers: Entry[] = [];
    for (let level = [own]; level.length > 0;) {
      if (seen.size > LARGEST_TEAM) return TOO_LARGE;
      const reports = await mapAll(level, (person) => directReportsOf(graph, person));
      managers.push(...level.filter((_person, index) => reports[index]?.length));
      level = unseen(reports.flat(), seen);
    }
    return { filter: or(managers.map(({ dn }) => equal('manager', dn.wire))), isExact: true };
  }
}
