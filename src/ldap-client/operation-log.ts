/**
 * Implements `log.ldap`: one log line for each operation. A line never holds a password, a value of an entry or
 * control, or a server's diagnostic.
 */

import type { Logger } from 'pino';
import { DirgraphError } from '../common/errors.js';
import { mapTerms, type Filter } from '../ldap/filter.js';
import { printFilter } from '../ldap/print-filter.js';
import type { Subschema } from '../ldap/subschema.js';
import type { OperationListener } from './connection.js';

export class OperationLog {
  /** Says which attributes are secret. It is unset during start-up, when no filter comes from a caller. */
  subschema: Subschema | undefined;
  private connections = 0;

  constructor(private readonly log: Logger) {}

  listenerFor(url: string): OperationListener {
    const connection = ++this.connections;
    return ({ summary, controls }, { outcome, entries, milliseconds }) => {
      const ldap = {
        url,
        connection,
        ...summary,
        filter: summary?.filter && this.withoutSecrets(summary.filter),
        controls: controls?.length ? controls.map(({ oid }) => oid) : undefined,
        result: outcome instanceof Error && !(outcome instanceof DirgraphError) ? 'aborted' : outcome.code,
        entries,
        milliseconds: Math.round(milliseconds * 10) / 10,
      };
      this.log.info({ ldap }, `LDAP ${summary?.operation ?? 'operation'}`);
    };
  }

  private withoutSecrets(filter: Filter): string {
    return printFilter(
      mapTerms(filter, (term) => {
        // An extensible match without an attribute applies to all attributes, including secrets.
        if (term.attribute !== undefined && !this.subschema?.isSecret(term.attribute)) return term;
        if (term.kind === 'substrings')
          return { kind: 'substrings', attribute: term.attribute, any: ['...'] };
        return term.kind === 'present' ? term : { ...term, value: '...' };
      }),
    );
  }
}
