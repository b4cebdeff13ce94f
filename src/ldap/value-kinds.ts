/** What an attribute's values are, from its syntax and, where that says too little, from its name. */

export type ValueKind =
  | 'string'
  | 'postalAddress'
  | 'boolean'
  | 'integer'
  | 'largeInteger'
  | 'time'
  | 'fileTime'
  | 'dn'
  | 'nameAndUid'
  | 'guid'
  | 'sid'
  | 'binary';

const LDAP = '1.3.6.1.4.1.1466.115.121.1';
const MICROSOFT = '1.2.840.113556.1.4';
const NOVELL = '2.16.840.1.113719.1.1.5.1';

/** RFC 4517, section 3.3; RFC 4530; MS-ADTS 3.1.1.2.2.2. */
export const SYNTAX = {
  bitString: `${LDAP}.6`,
  boolean: `${LDAP}.7`,
  countryString: `${LDAP}.11`,
  dn: `${LDAP}.12`,
  directoryString: `${LDAP}.15`,
  generalizedTime: `${LDAP}.24`,
  ia5String: `${LDAP}.26`,
  integer: `${LDAP}.27`,
  nameAndUid: `${LDAP}.34`,
  numericString: `${LDAP}.36`,
  oid: `${LDAP}.38`,
  octetString: `${LDAP}.40`,
  postalAddress: `${LDAP}.41`,
  printableString: `${LDAP}.44`,
  telephoneNumber: `${LDAP}.50`,
  utcTime: `${LDAP}.53`,
  uuid: '1.3.6.1.1.16.1',
  csn: '1.3.6.1.4.1.4203.666.11.2.1',
  largeInteger: `${MICROSOFT}.906`,
} as const;

const BINARY_SYNTAXES = [
  // Audio, binary, certificate, its list and pair, fax, JPEG, octet string, supported algorithm (RFC 4523).
  ...[4, 5, 8, 9, 10, 23, 28, 40, 49].map((arc) => `${LDAP}.${arc}`),
  // PKCS #8 private key; OpenLDAP's attribute certificate.
  '1.2.840.113549.1.8.1.1',
  '1.3.6.1.4.1.4203.666.11.10.2.1',
  // A security descriptor; replica links, whose syntax Active Directory gives by this word.
  `${MICROSOFT}.907`,
  'OctetString',
  // eDirectory's unknown, network address, octet list and replica pointer.
  ...[0, 12, 13, 16].map((arc) => `${NOVELL}.${arc}`),
];

const KIND_BY_SYNTAX = new Map<string, ValueKind>([
  [SYNTAX.boolean, 'boolean'],
  [SYNTAX.dn, 'dn'],
  [SYNTAX.nameAndUid, 'nameAndUid'],
  [SYNTAX.generalizedTime, 'time'],
  [SYNTAX.utcTime, 'time'],
  [SYNTAX.integer, 'integer'],
  [`${NOVELL}.22`, 'integer'], // eDirectory's counter
  [SYNTAX.largeInteger, 'largeInteger'],
  [SYNTAX.postalAddress, 'postalAddress'],
  ...BINARY_SYNTAXES.map((syntax) => [syntax, 'binary'] as const),
]);

const KIND_BY_NAME = new Map([
  ...named(
    'binary',
    `jpegPhoto thumbnailPhoto thumbnailLogo photo audio userCertificate cACertificate userSMIMECertificate
    certificateRevocationList authorityRevocationList deltaRevocationList crossCertificatePair
    nTSecurityDescriptor`,
  ),
  ...named(
    'guid',
    `objectGUID parentGUID schemaIDGUID attributeSecurityGUID invocationId siteGUID netbootGUID
    mS-DS-ConsistencyGuid msDS-AzObjectGuid msDS-OptionalFeatureGUID msDS-DeviceID fRSReplicaSetGUID
    fRSVersionGUID msDFSR-ContentSetGuid msDFSR-ReplicationGroupGuid msDFS-GenerationGUIDv2
    msDFS-LinkIdentityGUIDv2 msDFS-NamespaceIdentityGUIDv2 msFVE-VolumeGuid msFVE-RecoveryGuid pKTGuid
    msExchMailboxGuid msExchArchiveGUID GUID`,
  ),
  ...named(
    'sid',
    `objectSid sIDHistory tokenGroups tokenGroupsGlobalAndUniversal tokenGroupsNoGCAcceptable
    securityIdentifier mS-DS-CreatorSID msDS-QuotaTrustee msDS-ComputerSID msDS-ShadowPrincipalSid
    syncWithSID msAuthz-CentralAccessPolicyID msExchMasterAccountSid`,
  ),
  ...named(
    'fileTime',
    `pwdLastSet accountExpires lastLogon lastLogoff lastLogonTimestamp lockoutTime badPasswordTime
    creationTime builtinCreationTime lSACreationTime lastSetTime priorSetTime msKds-CreateTime
    msKds-UseStartTime msDS-UserPasswordExpiryTimeComputed msDS-LastSuccessfulInteractiveLogonTime
    msDS-LastFailedInteractiveLogonTime msDS-ApproximateLastLogonTimeStamp msDS-Cached-Membership-Time-Stamp
    msDS-KeyApproximateLastLogonTimeStamp ms-Mcs-AdmPwdExpirationTime msLAPS-PasswordExpirationTime`,
  ),
]);

function named(kind: ValueKind, names: string): [string, ValueKind][] {
  return names.split(/\s+/).map((name) => [name.toLowerCase(), kind]);
}

/**
 * A well-known name only refines the syntax, so a site's own `creationTime` or textual `guid` keeps its declared
 * kind.
 */
export function kindOf(names: readonly string[], syntax: string | undefined): ValueKind {
  const known = names.map((name) => KIND_BY_NAME.get(name.toLowerCase())).find(Boolean);
  if (syntax === undefined || known === 'binary') return known ?? 'string';
  const declared = KIND_BY_SYNTAX.get(syntax) ?? 'string';
  if (known === 'fileTime') return declared === 'integer' || declared === 'largeInteger' ? known : declared;
  return known && declared === 'binary' ? known : declared;
}

export function holdsDns(kind: ValueKind | undefined): boolean {
  return kind === 'dn' || kind === 'nameAndUid';
}

export function isBinary(kind: ValueKind): boolean {
  return kind === 'binary' || kind === 'guid' || kind === 'sid';
}

/**
 * Whether a syntax, such as that of certificates, must be transferred with the `;binary` option (RFC 4522, RFC 4523).
 */
export function needsBinaryOption(syntax: string | undefined): boolean {
  return [8, 9, 10, 49].some((arc) => syntax === `${LDAP}.${arc}`);
}
