import type { Logger } from 'pino';
import type { Directory } from '../directory/directory.js';
import type { MaybePromise } from '../directory/maybe-promise.js';
import type { Dn } from '../ldap/dn.js';
import { DirgraphError } from '../ldap/errors.js';
import { ALWAYS } from '../ldap/filter.js';
import type { Model } from '../model/model.js';
import type { Caller } from './caller.js';
import type { Grant } from './grants.js';
import type { Mask } from './mask.js';
import type { Relations } from './relations.js';
import { RuledDirectory } from './ruled.js';
import type { Sight } from './sight.js';
import type { Widener } from './widen.js';

/** The grants that some callers have in common. */
export interface Standard {
  readonly key: string;
  readonly grants: readonly Grant[];
  readonly sight: Sight;
}

export interface RightsParts {
  readonly caller: Caller;
  readonly model: Model;
  /** Absent where no rules apply: the caller then reads whatever the directory shows. */
  readonly standard: Standard | undefined;
  readonly relations: Relations;
  readonly widener: Widener;
  /** The operator, or anyone at a gateway with no `auth`. */
  readonly isTrusted: boolean;
  readonly roles: () => MaybePromise<string[]>;
  /** Present with `log.decisions`. */
  readonly log: Logger | undefined;
}

/** What one caller may do, for one operation. */
export class Rights {
  constructor(private readonly parts: RightsParts) {}

  get caller(): Caller {
    return this.parts.caller;
  }

  /** Undefined where no rules apply. */
  get grants(): readonly Grant[] | undefined {
    return this.parts.standard?.grants;
  }

  /** Equal for two callers only if they see the same entries and values. */
  get viewKey(): string {
    const { caller, standard } = this.parts;
    const isPersonal = caller.actor !== undefined || standard?.sight.isPersonal === true;
    return `${standard?.key ?? ''}${isPersonal ? JSON.stringify([caller.key, caller.dn?.text, caller.actor?.kind]) : ''}`;
  }

  roles(): MaybePromise<string[]> {
    return this.parts.roles();
  }

  guard(directory: Directory): Directory {
    const { standard, model, relations, widener, log } = this.parts;
    if (!standard) return directory;
    const onDecision = log && ((dn: Dn, mask: Mask | null) => this.logReading(log, dn, mask));
    return new RuledDirectory(directory, { model, sight: standard.sight, relations, widener, onDecision });
  }

  /** Whether an entry at this DN would be shown; undefined where its content or the server would decide. */
  showsByName(dn: Dn): boolean | undefined {
    const { standard, caller } = this.parts;
    const byRules = standard ? standard.sight.showsByName(dn) : true;
    return byRules && (caller.actor ? undefined : true);
  }

  /** Over the subtree at `dn`, or with none over the whole directory. */
  isAdmin(dn?: Dn): boolean {
    const { isTrusted, standard, model } = this.parts;
    const grants = (standard?.grants ?? []).filter(
      (grant) => grant.can.includes('admin') && grant.relation === 'any' && grant.filter === ALWAYS,
    );
    return (
      isTrusted || (dn ? [dn] : model.baseDns).every((root) => grants.some((grant) => grant.reaches(root)))
    );
  }

  requireAdmin(deed: string, dn?: Dn): void {
    const isAdmin = this.isAdmin(dn);
    this.parts.log?.info(
      { caller: this.caller.key, dn: dn?.text, deed },
      `Admin access is ${isAdmin ? 'given' : 'refused'}.`,
    );
    if (!isAdmin)
      throw new DirgraphError('FORBIDDEN', `To ${deed} takes a rule with "can: admin" that covers it.`);
  }

  private logReading(log: Logger, dn: Dn, mask: Mask | null): void {
    const facts = { caller: this.parts.caller.key, dn: dn.text };
    if (mask) log.info({ ...facts, rules: mask.grants.map((grant) => grant.rule) }, 'Read access is given.');
    else log.info(facts, 'Read access is refused: no rule that applies to the caller covers the entry.');
  }
}
