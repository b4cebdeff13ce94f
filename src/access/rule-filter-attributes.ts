import type { ServerInfo } from '../directory/source.js';
import { parseDn } from '../ldap/dn.js';
import { Entry } from '../ldap/entry.js';
import { quote, SetupError } from '../common/errors.js';
import { not, or, termsOf } from '../ldap/filter.js';
import { matcher } from '../ldap/matching.js';
import { parseFilter } from '../ldap/parse-filter.js';
import { printFilter } from '../ldap/print-filter.js';
import type { AttributeType } from '../ldap/subschema.js';
import type { AttributeCatalog } from '../model/attribute-catalog.js';
import { hasPlaceholder } from '../auth/placeholders.js';

const EMPTY_ENTRY = Entry.of(parseDn(''), []);

/**
 * The attributes in a filter from the settings that the gateway evaluates itself: `hide.filter` or a rule's `filter`.
 * Throws a `SetupError` for a term that could never be true, which in `hide.filter` would silently hide nothing.
 */
export function attributesInRuleFilter(
  filter: string | undefined,
  setting: string,
  { catalog, vendor }: Pick<ServerInfo, 'vendor'> & { catalog: AttributeCatalog },
): AttributeType[] {
  return (filter === undefined ? [] : termsOf(parseFilter(filter))).map((term) => {
    if (term.attribute === undefined)
      throw new SetupError(
        `${setting} has an extensible match with no attribute. Name the attribute to match.`,
      );
    const type = catalog.attributeInSetting(term.attribute, setting);
    const text = printFilter(term);
    const isComputed = vendor.computedAttributes.some((name) => name.toLowerCase() === type.key);
    // `(|(term)(!(term)))` fails only if the term is Undefined (RFC 4511, section 4.5.1.7). objectClass is exempt,
    // because an LDIF file may use classes that no schema defines.
    const isDefined =
      hasPlaceholder(text) ||
      type.key === 'objectclass' ||
      matcher(or([term, not(term)]), catalog.subschema)(EMPTY_ENTRY);
    if (isDefined && !isComputed) return type;
    const reason = isComputed
      ? `the server computes ${type.name} only on request`
      : `the gateway cannot evaluate that kind of match, or that value, for ${type.name}`;
    throw new SetupError(
      `${setting} holds ${quote(text)}, which could never match: ${reason}. Use another term.`,
    );
  });
}
