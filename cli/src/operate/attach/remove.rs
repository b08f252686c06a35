//! `detach`: plans to take our triggers off the pool, or to put back those of a saved file.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::change::{Change, Plan};
use super::set::warn_of_half_a_pair;
use super::settings::Settings;
use super::stack::are_siblings;
use crate::operate::connection::Connection;
use crate::operate::deployment::{Function, Slot};
use crate::operate::report::Report;
use crate::operate::saved;

#[derive(clap::Args)]
pub struct DetachArgs {
    /// Put back the triggers that this file, saved by attach or detach, shows. Nothing else is taken from it
    #[arg(long, value_name = "FILE")]
    restore: Option<PathBuf>,

    /// Change this trigger and no other. It can be repeated
    #[arg(long, value_name = "TRIGGER", value_parser = slot_parser())]
    only: Vec<Slot>,

    #[command(flatten)]
    change: Change,
}

fn slot_parser() -> impl TypedValueParser<Value = Slot> {
    PossibleValuesParser::new(Slot::EVERY.map(Slot::binary))
        .try_map(|name| Slot::EVERY.into_iter().find(|slot| slot.binary() == name).ok_or("no trigger has that name"))
}

pub async fn detach(args: DetachArgs) -> anyhow::Result<ExitCode> {
    Report::new(args.change.json).run(remove_triggers, &args).await
}

async fn remove_triggers(args: &DetachArgs, report: &mut Report) -> anyhow::Result<()> {
    let earlier = args.restore.as_deref().map(read_saved).transpose()?;
    let mut plan = args.change.begin().await?;
    let Plan { connection, stack, old, new, unpermitted, unwanted } = &mut plan;
    if let Some((file, earlier)) = args.restore.as_ref().zip(earlier.as_ref()) {
        let (file, saved_id, pool_id) = (file.display(), earlier.text("Id"), &connection.pool_id);
        ensure!(saved_id == pool_id, "{file}: it describes {saved_id:?}, not {pool_id}");
    }
    let mut gate_unread = false;
    for slot in Slot::EVERY.into_iter().filter(|slot| args.only.is_empty() || args.only.contains(slot)) {
        let (key, held, wanted) = (slot.key(), old.trigger(slot), earlier.as_ref().and_then(|it| it.trigger(slot)));
        if wanted.is_none() {
            unwanted.push(slot);
        }
        if held == wanted {
            report.ok("unchanged", format!("{key} is {}.", held.unwrap_or("not set")));
            continue;
        }
        let owner = stack.as_ref().zip(held).map(|(stack, arn)| (&stack.name, arn, stack.owns(slot, arn)));
        if let Some((name, arn, false)) = owner {
            report.note("left_alone", format!("{key} is {arn}, which is not a function of {name}. It stays."));
            continue;
        }
        let with_token_trigger = earlier.as_ref().filter(|_| held.is_none()).unwrap_or(&*old);
        let is_meant = slot != Slot::PreTokenGeneration || owner.is_some() || !args.only.is_empty();
        if !is_meant && !has_our_token_trigger(connection, with_token_trigger).await {
            let advice = format!("To change another's, add --only {}", slot.binary());
            report.ok("unchanged", format!("{key} stays {}. {advice}.", held.unwrap_or("unset")));
            continue;
        }
        if let Some(arn) = held {
            // A trigger whose function is gone helps nobody, whoever's it was.
            let function = if args.change.replace { Ok(None) } else { Function::read(connection, arn).await };
            let advice = "It stays; --replace removes it";
            match function {
                Ok(Some(function)) if !function.is_ours() => {
                    report.note("left_alone", format!("{key} is {arn}, which is not ours. {advice}."));
                    continue;
                }
                Err(error) => {
                    report.problem("left_alone", format!("{key} cannot be read: {error:#}. {advice}."));
                    gate_unread |= slot == Slot::PreSignUp;
                    continue;
                }
                Ok(_) => {}
            }
            report.plan("remove_trigger", format!("Remove {key}, which is {arn}."));
        }
        if let Some(arn) = wanted {
            ensure!(
                !(gate_unread && slot == Slot::InboundFederation),
                "PreSignUp may be ours, and would lock newcomers out beside {arn}; run this again when it can be read"
            );
            let function = Function::read(connection, arn).await?;
            let function = function.with_context(|| format!("{arn} is gone, so detach without --restore"))?;
            report.plan("restore_trigger", format!("Set {key} back to {arn}."));
            if !function.admits(connection, old.text("Arn")).await? {
                report.plan("add_permission", format!("Let the pool invoke {arn}."));
                unpermitted.push(arn.to_owned());
            }
        }
        new.copy_trigger(slot, earlier.as_ref());
    }
    let goes = |slot| old.trigger(slot).is_some_and(|held| new.trigger(slot) != Some(held));
    if goes(Slot::PreTokenGeneration) {
        let effect =
            "Tokens will lack providers' groups, and people who have left a managed provider can get in again.";
        report.warning("tokens_unchecked", effect);
    } else if goes(Slot::InboundFederation) && new.trigger(Slot::PreTokenGeneration).is_some() && !args.only.is_empty()
    {
        let effect = "If the token trigger is ours, it will refuse managed people once their last sign-in runs out.";
        report.warning("notes_run_out", effect);
    }
    if goes(Slot::InboundFederation) {
        let effect =
            "Links stay. Providers' addresses and unfiltered groups will overwrite the accounts' own at sign-in.";
        report.warning("claims_unfiltered", effect);
    }
    if !args.only.is_empty() && (goes(Slot::PreSignUp) || goes(Slot::InboundFederation)) {
        warn_of_half_a_pair(connection, new, report).await;
    }
    args.change.apply(&plan, report).await
}

/// Many pools have a token trigger of their own, which `--replace` must not take with it when Lambda is down. So a
/// function that cannot be read counts as ours only if it is named like the pool's other triggers.
async fn has_our_token_trigger(connection: &Connection, settings: &Settings) -> bool {
    let slot = Slot::PreTokenGeneration;
    let Some(arn) = settings.trigger(slot) else { return false };
    match Function::read(connection, arn).await {
        Ok(Some(function)) => function.is_ours(),
        _ => Slot::ALL
            .into_iter()
            .any(|other| settings.trigger(other).is_some_and(|held| are_siblings((slot, arn), (other, held)))),
    }
}

fn read_saved(file: &Path) -> anyhow::Result<Settings> {
    saved::read_json(file).and_then(Settings::from_document).with_context(|| file.display().to_string())
}
