import { after, mapAll, type MaybePromise } from '../directory/maybe-promise.js';
import { type Graph, unseen } from '../graph/graph.js';
import { followBack, followOne, isManagedBy, standardLink } from '../graph/links.js';
import type { Dn } from '../ldap/dn.js';
import type { Entry } from '../ldap/entry.js';
import { hasCode } from '../ldap/errors.js';
import { equal, NEVER, or, present } from '../ldap/filter.js';
import type { Relation } from './grants.js';
import type { Team } from './search-plan.js';

const LARGEST_TEAM = 1000;
const NO_RELATIONS: readonly Relation[] = [];
const SELF: readonly Relation[] = ['self'];
const MANAGER: readonly Relation[] = ['manager'];
const TOO_LARGE: Team = { filter: present('manager'), isExact: false };

function asManager(isManaged: boolean): readonly Relation[] {
  return isManaged ? MANAGER : NO_RELATIONS;
}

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
    if (entry.dn.equals(self)) return SELF;
    if (!asked.includes('manager')) return NO_RELATIONS;
    return after(isManagedBy(this.graph(), entry, self), asManager);
  }

  team(): Promise<Team> {
    return (this.teamFound ??= this.findTeam().catch((error: unknown) => {
      if (hasCode(error, 'SIZE_LIMIT_EXCEEDED')) return TOO_LARGE;
      throw error;
    }));
  }

  private async findTeam(): Promise<Team> {
    const graph = this.graph();
    const { classes } = graph.model;
    const link = standardLink(graph.model, 'manager');
    const own = this.self && (await graph.entry(this.self));
    if (!own || !link || !classes.is(own, link.to)) return { filter: NEVER, isExact: true };
    const seen = new Set([own.dn.key]);
    const managers: Entry[] = [];
    let isExact = true;

    // A chain follows only an entry's first manager, and never comes round. The filter knows neither.
    const reportsOf = async (manager: Entry): Promise<Entry[]> => {
      const naming = await followBack(graph, manager, link, 'Entry');
      const firsts = await mapAll(naming, (each) => followOne(graph, each, link));
      const reports = naming.filter(({ dn }, at) => firsts[at]?.dn.equals(manager.dn) && !dn.equals(own.dn));
      if (reports.length > 0) managers.push(manager);
      if (reports.length > 0 && reports.length < naming.length) isExact = false;
      return reports;
    };
    for (let level = [own]; level.length > 0;) {
      if (seen.size > LARGEST_TEAM) return TOO_LARGE;
      const reports = await Promise.all(level.map(reportsOf));
      level = unseen(reports.flat(), seen).filter((each) => classes.is(each, link.to));
    }
    // In one order, so that the same team gives the same search.
    const names = managers.map(({ dn }) => dn.wire).sort();
    return { filter: or(names.map((name) => equal('manager', name))), isExact };
  }
}
