import { expect, test } from 'vitest';
import { Subschema } from '../../src/ldap/subschema.js';

const subschema = new Subschema({
  attributeTypes: [
    "( 1.9.1 NAME ( 'doorKey' 'sambaNTPassword' ) )",
    "( 1.9.2 NAME 'pin' SUP userPassword )",
    "( 1.9.3 NAME 'oldPin' SUP pin )",
    "( 1.2.840.113556.1.4.90 NAME 'renamed' )",
    "( 1.9.4 NAME 'mayResetPassword' SYNTAX 1.3.6.1.4.1.1466.115.121.1.7 )",
  ],
  objectClasses: [],
  dITContentRules: [],
});

test.each([
  { under: 'another case', description: 'USERPASSWORD' },
  { under: 'an option', description: 'userPassword;binary' },
  { under: 'a range', description: 'ntPwdHistory;range=0-*' },
  { under: 'stray spaces', description: ' krbPrincipalKey ' },
  { under: 'an OID that the schema lacks', description: '2.5.4.35' },
  { under: 'a loosely written OID', description: 'OID.2.5.04.035;x-a' },
  { under: 'an alias', description: 'doorKey' },
  { under: "the site's OID", description: '1.9.1' },
  { under: "the site's name for a known OID", description: 'renamed' },
  { under: 'a subtype', description: 'pin' },
  { under: 'a subtype of a subtype', description: '1.9.3' },
  { under: 'a name that ends like one', description: 'acmeWifiPassword' },
])('a secret is one under $under', ({ description }) => {
  expect(subschema.isSecret(description)).toBe(true);
  expect(subschema.entry(subschema.dn('cn=a'), [[description, ['x']]]).attributes.size).toBe(0);
});

test.each(
  `authPassword pwdHistory krb5Key ipaNTHash ipatokenOTPkey nsDS5ReplicaCredentials supplementalCredentials
  ms-Mcs-AdmPwd msLAPS-EncryptedPassword msFVE-RecoveryPassword msDS-ManagedPassword trustAuthIncoming
  nspmPasswordKey userPKCS12 olcRootPW oathSecret orclCommonAttribute orclPasswordVerifier orclPasswordHintAnswer
  msDS-IssuerCertificates changePasswordQuestion inetSubscriberResponse includedAttributes deletedEntryAttrs
  nsimHint nsimPasswordReminder nsslapd-rootdnpw 2.16.840.1.113730.3.8.16.1.8 acmeSecurityAnswer acmePasswordHint
  acmeRecoveryCodes vpnPreSharedKey acmeBindPw`.split(/\s+/),
)('%s is secret', (name) => {
  expect(subschema.isSecret(name)).toBe(true);
});

test.each(
  `pwdLastSet pwdChangedTime passwordExpirationTime badPwdCount ms-Mcs-AdmPwdExpirationTime secretary
  sshPublicKey userCertificate 2faSeed mayResetPassword 2.5.4.3 2.16.840.1.113730.3.8.16.1.9
  ipatokenOTPalgorithm msDS-IssuerPublicCertificates inetSubscriberChallenge radiusHint postalCode`.split(
    /\s+/,
  ),
)('%s is not secret', (name) => {
  expect(subschema.isSecret(name)).toBe(false);
});
