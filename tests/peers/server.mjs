// node server.mjs PORT [LOG]: Medplum's FHIR R4 router and in-memory store, on loopback.
// Prints its port once it listens, adds each request body to LOG as a line, and ends with its input.
import fs from 'node:fs';
import http from 'node:http';
import { getStatus, globalSchema, normalizeOperationOutcome, validateResource } from '@medplum/core';
import { FhirRouter, MemoryRepository } from '@medplum/fhir-router';
import './definitions.mjs';

// The store evaluates a search's expression on every resource. R4's `identifier` is a union over
// thirty types, which would make one conditional write take seconds.
for (const [type, { searchParams }] of Object.entries(globalSchema.types)) {
  const identifier = searchParams?.identifier;
  if (identifier?.base.length > 1) searchParams.identifier = { ...identifier, expression: `${type}.identifier` };
}

const [port, log] = process.argv.slice(2);
const router = new FhirRouter();
const repository = new MemoryRepository();

async function answer(request) {
  const text = Buffer.concat(await request.toArray()).toString();
  const body = text ? JSON.parse(text) : undefined;
  if (body) {
    if (log) fs.appendFileSync(log, JSON.stringify(body) + '\n');
    validateResource(body);
  }
  const { method, headers } = request;
  const url = request.url.replace(/^\/(fhir\/?)?/, '');
  const [outcome, resource] = await router.handleRequest(
    { method, url, headers, body, pathname: '', params: {}, query: {}, config: { transactions: true } },
    repository,
  );
  return [getStatus(outcome), resource ?? outcome];
}

const server = http.createServer(async (request, response) => {
  const [status, body] = await answer(request).catch((error) => [400, normalizeOperationOutcome(error)]);
  response.writeHead(status, { 'content-type': 'application/fhir+json' }).end(JSON.stringify(body));
});
server.listen(+port, '127.0.0.1', () => console.log(server.address().port));
process.stdin.on('end', () => process.exit()).resume();
