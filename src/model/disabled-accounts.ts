/** What "disabled" means in this directory: the markers that its schema defines, and `schema.disabledFilter`. */

import { isPermanentLock, LOCKED_TIME, PERMANENT_LOCK } from '../ldap/accounts/ppolicy.js';
import { parseDn } from '../ldap/dn.js';
import { Entry, type Value } from '../ldap/entry.js';
import { and, equal, type Filter, NEVER, not, or, present, termsOf } from '../ldap/filter.js';
import { BITWISE_AND } from '../ldap/matching-rules.js';
import { matcher } from '../ldap/matching.js';
import { parseFilter } from '../ldap/parse-filter.js';
import type { AttributeType, Subschema } from '../ldap/subschema.js';

/** An attribute in which some value says that an administrator has disabled the account. */
interface Marker {
  readonly attribute: string;
  /** Matches the entries with such a value. If `isAddOn`, it may match others too. */
  readonly filter: Filter;
  readonly accepts: (value: Value) => boolean;
  /**
   * The attribute comes from an application's schema, so the service account often may not search it. A term on it is
   * then Undefined (RFC 4511, section 4.5.1.7), and a search for enabled people would find nobody.
   */
  readonly isAddOn?: true;
}

function oneOf(attribute: string, ...values: string[]): Marker {
  const wanted = new Set(values.map((value) => value.toLowerCase()));
  return {
    attribute,
    filter: or(values.map((value) => equal(attribute, value))),
    accepts: (value) => wanted.has(value.toString().trim().toLowerCase()),
  };
}

const COMMON_ENABLED_SAMBA_FLAGS = ['U', 'UX'].flatMap((flags) => [`[${flags}]`, `[${flags.padEnd(11)}]`]);

const MARKERS: readonly Marker[] = [
  // Active Directory: ADS_UF_ACCOUNTDISABLE (MS-ADTS, section 2.2.16)
  {
    attribute: 'userAccountControl',
    filter: {
      kind: 'extensible',
      attribute: 'userAccountControl',
      rule: BITWISE_AND,
      dnAttributes: false,
      value: '2',
    },
    accepts: (value) => (Number(value.toString()) & 2) !== 0,
  },
  // AD LDS
  oneOf('msDS-UserAccountDisabled', 'TRUE'),
  // 389 DS, FreeIPA and Oracle DSEE
  oneOf('nsAccountLock', 'TRUE'),
  // The password policy's permanent lock. Any other time is a lock-out that ends by itself.
  {
    ...oneOf(LOCKED_TIME, PERMANENT_LOCK),
    accepts: (value) => isPermanentLock(value.toString()),
  },
  // OpenDJ and its descendants
  oneOf('ds-pwp-account-disabled', 'TRUE'),
  // eDirectory
  oneOf('loginDisabled', 'TRUE'),
  // Samba's own schema, as in `[DU         ]`. It has no substring rule, so no filter can ask for the D.
  {
    attribute: 'sambaAcctFlags',
    filter: and([
      present('sambaAcctFlags'),
      ...COMMON_ENABLED_SAMBA_FLAGS.map((flags) => not(equal('sambaAcctFlags', flags))),
    ]),
    accepts: (value) => /d/i.test(value.toString()),
    isAddOn: true,
  },
  // Netscape's subscriber schema, and OpenAM
  { ...oneOf('inetUserStatus', 'inactive', 'deleted'), isAddOn: true },
  { ...oneOf('iplanet-am-user-login-status', 'inactive'), isAddOn: true },
  // Mail account schemas
  { ...oneOf('accountActive', 'FALSE'), isAddOn: true },
];

/** A marker that the gateway tests itself, on the entries that match `candidates`. */
interface LocalMarker {
  readonly attribute: AttributeType;
  readonly accepts: (value: Value) => boolean;
  readonly candidates: Filter;
}

/** An account is disabled if it matches `filter` or holds one of `localMarkers`. */
export interface DisabledAccounts {
  /** The part of the definition that a server can evaluate. */
  readonly filter: Filter;
  readonly localMarkers: readonly LocalMarker[];
  /** The attributes that `matches` needs on an entry. */
  readonly attributes: readonly AttributeType[];
  readonly matches: (entry: Entry) => boolean;
}

export function disabledAccounts(subschema: Subschema, disabledFilter: string | undefined): DisabledAccounts {
  const markers = MARKERS.flatMap(({ attribute: name, filter, accepts, isAddOn }) => {
    const attribute = subschema.attribute(name);
    if (!attribute) return [];
    // On OpenLDAP, an attribute that is defined without a matching rule can only be searched for by presence.
    const canMatch = matcher(or([filter, not(filter)]), subschema)(Entry.of(parseDn(''), []));
    return {
      attribute,
      accepts,
      candidates: canMatch ? filter : present(name),
      isLocal: isAddOn ?? !canMatch,
    };
  });
  const configured = disabledFilter === undefined ? NEVER : parseFilter(disabledFilter);
  const matchesConfigured = matcher(configured, subschema);
  const configuredAttributes = termsOf(configured)
    .flatMap(({ attribute = '' }) => subschema.attribute(attribute) ?? [])
    .flatMap((type) => [type, ...type.subtypes])
    .filter((type) => !type.secret);
  return {
    filter: or([
      ...markers.filter(({ isLocal }) => !isLocal).map(({ candidates }) => candidates),
      configured,
    ]),
    localMarkers: markers.filter(({ isLocal }) => isLocal),
    attributes: [...new Set([...markers.map(({ attribute }) => attribute), ...configuredAttributes])],
    matches: (entry) =>
      markers.some(({ attribute, accepts }) => entry.values(attribute.key).some(accepts)) ||
      matchesConfigured(entry),
  };
}
