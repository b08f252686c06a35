//! The inbound federation trigger: claims, groups and account linking. It runs in every federated sign-in, so no
//! outside failure may stop it from answering.

pub mod address;
pub mod claims;
mod enrichment;
pub mod groups;
pub mod linker;
mod note;
mod outcome;
pub mod path;
pub mod report;
mod sent;
pub mod settler;
pub mod sign_in;

use std::{cell::LazyCell, process::ExitCode};

use serde::Serialize;
use shared::{
    aws::Aws,
    cognito::Cognito,
    email::Email,
    event::Event,
    fault::Fault,
    gate::Gate,
    linking::Services,
    metrics::{self, Metric},
    onboarding::{Newcomer, Onboarder, Person},
    policy::Rulebook,
    settings::{self, StartError},
    trigger::{self, Failure, Response, Trigger},
};
use tokio::time::Instant;

use crate::{
    address::Address,
    claims::Claims,
    enrichment::Enricher,
    note::Noter,
    outcome::{NewAccount, Outcome},
    settler::{Roles, Settled, Settler},
    sign_in::SignIn,
};

pub fn run() -> ExitCode {
    trigger::run::<InboundFederation>()
}

struct InboundFederation {
    rules: Rulebook,
    gate: Gate,
    cognito: Cognito,
    onboarder: Onboarder,
    enricher: Option<Enricher>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    user_attributes_to_map: Claims,
}

impl Trigger for InboundFederation {
    fn start() -> Result<Self, StartError> {
        let (mut rules, aws) = (settings::rulebook()?, Aws::from_environment());
        let onboarder = Onboarder::from_environment(&aws, &rules)?;
        if rules.tokens.enabled && onboarder.table.is_none() {
            tracing::error!("[tokens] needs TABLE_NAME; without it no sign-in is noted.");
        }
        Ok(Self {
            gate: Gate::new(std::mem::take(&mut rules.sign_up)),
            cognito: Cognito::new(&aws),
            enricher: Enricher::new(&rules.enrichment, &aws),
            onboarder,
            rules,
        })
    }

    async fn handle(&self, event: &Event<'_>, deadline: Instant) -> Result<Response, Failure> {
        if event.source != "InboundFederation_ExternalProvider" {
            return Ok(Response::to_unknown_source());
        }
        let (rules, table) = (&self.rules, self.onboarder.table.as_ref());
        let sign_in = &SignIn::read_with(event, rules).map_err(Failure::invalid_event)?;
        let sifted = LazyCell::new(|| claims::answered(sign_in, rules));
        let noter = Noter::new(rules, table, &sign_in.identity, deadline);

        let answer = async {
            let stores =
                &Services { pool: self.cognito.pool(&event.pool_id), table, queue: self.onboarder.queue.as_ref() };
            let claims = &|| sifted.0.clone();
            let settler = Settler { stores, rules, gate: &self.gate, sign_in, claims, deadline };
            let (settled, early, prepared) = tokio::join!(
                settler.run(),
                // The proven address is nearly always the one to enrich by, so that look-up does not wait for linking.
                self.look_up(sign_in, sign_in.proven.as_deref(), deadline),
                // The requests go out first. While the replies are on the way, the groups are read and the likeliest
                // answer is written.
                async {
                    tokio::task::yield_now().await;
                    let (claims, address) = (&sifted.0, Address::expected(sign_in));
                    let is_likely = rules.linking.enabled && self.enricher.is_none();
                    is_likely.then(|| (respond(event, sign_in, claims.clone(), &address), address))
                }
            );
            let (claims, groups) = &*sifted;
            let overage = groups::has_overage_marker(sign_in, rules.groups_for(&sign_in.identity.provider));
            report::log(sign_in, &settled, &groups.groups, overage);
            if let Some(failure) = settled.failure() {
                return Err(failure);
            }
            let enrich_and_note = async {
                let enriched = self.enrich(sign_in, &settled.roles, early, deadline).await;
                noter.note(&groups.for_tokens, settled.claims_to_note(enriched.as_ref())).await;
                enriched
            };
            let (enriched, ()) =
                tokio::join!(enrich_and_note, self.record(&event.pool_id, sign_in, &settled, deadline));
            match (prepared, enriched.unwrap_or_default()) {
                (Some((response, address)), enriched) if address == settled.address && enriched.is_empty() => response,
                (_, enriched) => {
                    let mut claims = claims.clone();
                    claims.extend(enriched);
                    respond(event, sign_in, claims, &settled.address)
                }
            }
        };
        noter.in_any_case(answer, || &sifted.1.for_tokens).await
    }
}

fn respond(
    event: &Event<'_>,
    sign_in: &SignIn<'_>,
    mut claims: Claims,
    address: &Address,
) -> Result<Response, Failure> {
    address::put(&mut claims, sign_in, address);
    if claims.is_empty() {
        // An empty answer would keep every claim as it was sent.
        claims.insert("cognito-triggers".to_owned(), String::new());
    }
    Response::whole(event, &Answer { user_attributes_to_map: claims })
}

impl InboundFederation {
    async fn look_up(&self, sign_in: &SignIn<'_>, email: Option<&Email>, deadline: Instant) -> Result<Claims, Fault> {
        match (&self.enricher, email) {
            (Some(enricher), Some(email)) => Box::pin(enricher.look_up(&sign_in.identity, email, deadline)).await,
            (Some(enricher), None) => Ok(enricher.blank()),
            (None, _) => Ok(Claims::new()),
        }
    }

    /// `early` is what the proven address gave. `None` leaves the claims out, so that the stored values stay.
    async fn enrich(
        &self,
        sign_in: &SignIn<'_>,
        roles: &Roles,
        early: Result<Claims, Fault>,
        deadline: Instant,
    ) -> Option<Claims> {
        let claims = match roles {
            Roles::Unknown if self.enricher.is_some() => return None,
            Roles::Of(email) if Some(email) == sign_in.proven.as_deref() => early,
            Roles::Of(email) => self.look_up(sign_in, Some(email), deadline).await,
            _ => self.look_up(sign_in, None, deadline).await,
        };
        claims
            .inspect_err(|fault| {
                tracing::warn!(%fault, "Enrichment is left out, so the stored values stay.");
                metrics::count(Metric::DegradedAnswer);
            })
            .ok()
    }

    /// Brings the person's records into line with what this sign-in does to their account.
    async fn record(&self, pool_id: &str, sign_in: &SignIn<'_>, settled: &Settled, deadline: Instant) {
        if let Some(account) = &settled.new_account {
            return Box::pin(self.onboard(pool_id, sign_in, account, deadline)).await;
        }
        let Outcome::Returning(account) = &settled.outcome else { return };
        let (address, verified) = match &settled.address {
            Address::Followed(email) => (email.as_str(), true),
            Address::Conflict(Some(own)) if account.is_verified() => (own.0.as_str(), false),
            Address::Own { email: Some(own), verified: true } if !account.is_verified() => (own.0.as_str(), true),
            _ => return,
        };
        Box::pin(self.onboarder.follow_address(pool_id, account, address, verified, deadline)).await;
    }

    /// An account that is created for linking gets no PostConfirmation.
    async fn onboard(&self, pool_id: &str, sign_in: &SignIn<'_>, account: &NewAccount, deadline: Instant) {
        let NewAccount { user, queued, just_created } = account;
        // Cognito maps the claims onto the account only after we answer.
        let attribute =
            |name: &str| user.attribute(name).map(str::to_owned).or_else(|| sign_in.profile_attribute(name));
        let Some(mut person) = Person::from_attributes(pool_id, &user.username, shared::clock::now(), attribute) else {
            return;
        };
        person.signup_method.clone_from(&sign_in.identity.provider);
        let report = self.onboarder.welcome(Newcomer::linked(person, *queued, *just_created), deadline).await.report;
        match report.fault() {
            Some(fault) if report.queued => {
                tracing::warn!(%fault, "The worker will finish the new account's onboarding.")
            }
            Some(fault) => {
                tracing::error!(%fault, "The new account is not onboarded, and no job is queued; run `reconcile`.")
            }
            None => {}
        }
    }
}
