/** TLS for LDAP connections: the trusted authorities, the client certificate, and messages about bad certificates. */

import { X509Certificate } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { isIP, type Socket } from 'node:net';
import { join } from 'node:path';
import { connect, createSecureContext } from 'node:tls';
import type { SecureContext, SecureContextOptions, TLSSocket } from 'node:tls';
import type { Settings } from '../config/settings.js';
import { messageOf, quote, SetupError } from '../common/errors.js';
import type { ServerAddress } from './address.js';
import type { ConnectionSecurity } from './connection.js';

type TlsSettings = Settings['ldap']['tls'];

export class Tls {
  private readonly context: SecureContext;

  constructor(private readonly settings: TlsSettings) {
    this.context = loadSecureContext(settings);
  }

  /** Starts the handshake. Nothing may be sent on the socket until `check` has passed. */
  start(socket: Socket, address: ServerAddress): TLSSocket {
    const host = this.settings.serverName ?? address.host;
    return connect({
      socket,
      host,
      // RFC 6066 does not allow an IP address as the server name.
      servername: isIP(host) ? undefined : host,
      secureContext: this.context,
      // Node still verifies the certificate, and `check` acts on the outcome. If Node rejected it, the certificate
      // would no longer be available for the error message.
      rejectUnauthorized: false,
    });
  }

  /** With `isFromDns`, an SRV record gave the host's name, and no setting can change it. */
  check(socket: TLSSocket, { url, host }: ServerAddress, isFromDns: boolean): void {
    if (socket.authorized || !this.settings.verify) return;
    const problem = describeCertificateProblem(socket, this.settings.serverName ?? host, isFromDns);
    throw new SetupError(`The certificate of ${url} ${problem}.`);
  }
}

export function tlsDetailsOf(socket: TLSSocket): ConnectionSecurity['tls'] {
  return {
    protocol: socket.getProtocol(),
    cipher: socket.getCipher().standardName,
    certificate: socket.getPeerX509Certificate(),
  };
}

function describeCertificateProblem(socket: TLSSocket, expected: string, isFromDns: boolean): string {
  const code = String(socket.authorizationError);
  const certificate = socket.getPeerX509Certificate();
  if (!certificate) return `is missing (${code}): check the server's TLS settings`;
  const issuer = formatName(certificate.issuer);
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const names = certificate.subjectAltName
      ? quote(certificate.subjectAltName)
      : formatName(certificate.subject);
    const hint = isFromDns
      ? 'give the server a certificate with the name in its SRV record'
      : 'put one of its names in ldap.url or ldap.tls.serverName';
    return `is for another name (${names}, not ${quote(expected)}): ${hint}`;
  }
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID') {
    return `or of its authority ${issuer} is out of date (the server's runs from ${certificate.validFrom} to ${certificate.validTo}): renew it, or check this machine's clock`;
  }
  if (code === 'CERT_REVOKED') return `was revoked by ${issuer}: give the server a new one`;
  if (code.includes('CRL')) {
    return `cannot be checked against the revocation list of ${issuer} (${code}): put a current list from each authority of the chain in ldap.tls.crlFile`;
  }
  return `is from ${issuer}, which is not trusted (${code}): give that authority's certificate with --ca-file or ldap.tls.caFile`;
}

/** Node leaves an empty name undefined. */
function formatName(lines: string | undefined): string {
  return quote((lines ?? '').split('\n').reverse().join(','));
}

function loadSecureContext(settings: TlsSettings): SecureContext {
  const { caFile, caDir, crlFile, certFile, keyFile, keyPassphrase, minVersion, ciphers } = settings;
  if ((certFile === undefined) !== (keyFile === undefined)) {
    throw new SetupError('A client certificate needs both ldap.tls.certFile and ldap.tls.keyFile.');
  }
  const options: SecureContextOptions = { minVersion };
  /** Each setting is tried as it is added, so that a failure can name it. */
  const add = (
    setting: string | undefined,
    hint: string,
    toOptions: (setting: string) => SecureContextOptions,
  ): void => {
    if (setting === undefined) return;
    try {
      createSecureContext(Object.assign(options, toOptions(setting)));
    } catch (error) {
      throw new SetupError(`${quote(setting)} cannot be used (${messageOf(error)}): ${hint}.`);
    }
  };
  add(caFile, 'set ldap.tls.caFile to a certificate in PEM or DER', (file) => ({
    ca: readCertificates(file),
  }));
  add(caDir, 'set ldap.tls.caDir to a folder of certificates', (folder) => ({
    ca: [options.ca ?? [], readCertificateFolder(folder)].flat(),
  }));
  add(crlFile, 'set ldap.tls.crlFile to a revocation list in PEM or DER', (file) => ({
    crl: readRevocationLists(file),
  }));
  add(certFile, 'set ldap.tls.certFile to a PEM certificate', (file) => ({ cert: readFileSync(file) }));
  add(
    keyFile,
    "set ldap.tls.keyFile to that certificate's PEM key, and ldap.tls.keyPassphrase to its passphrase if it has one",
    (file) => ({ key: readFileSync(file), passphrase: keyPassphrase }),
  );
  add(ciphers, 'set ldap.tls.ciphers to an OpenSSL cipher list', () => ({ ciphers }));
  return createSecureContext(options);
}

/** Reads PEM or DER. Node silently ignores anything but PEM, and Windows exports DER. */
function readCertificates(file: string): string[] {
  const bytes = readFileSync(file);
  const blocks = bytes
    .toString()
    .match(/-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]+-----END [A-Z ]+-----/g);
  return blocks ?? [new X509Certificate(bytes).toString()];
}

function readCertificateFolder(folder: string): string[] {
  const found = readdirSync(folder).flatMap((name) => {
    try {
      return statSync(join(folder, name)).isFile() ? readCertificates(join(folder, name)) : [];
    } catch {
      // Certificate folders also hold keys, revocation lists and dangling links.
      return [];
    }
  });
  if (found.length === 0) throw new Error('it holds no certificate');
  return [...new Set(found)];
}

/** Returns one PEM string for each list, as Node reads only the first list in a string. */
function readRevocationLists(file: string): string[] {
  const bytes = readFileSync(file);
  const blocks = bytes.toString().match(/-----BEGIN X509 CRL-----[^-]+-----END X509 CRL-----/g);
  const lines = bytes.toString('base64').replace(/.{1,64}/g, '$&\n');
  return blocks ?? [`-----BEGIN X509 CRL-----\n${lines}-----END X509 CRL-----`];
}
